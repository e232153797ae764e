"""Published problems at full size, against values from other solvers."""

import numpy as np
import pytest
from cases import read_arrays
from reference import Reference, gauss_rule, moments, relative_error

import jaxmsuq as mq
from jaxmsuq._cli.demo import oscillatory_problem, wave_sources

pytestmark = pytest.mark.large

SPE10_GRID = mq.Grid((60, 220), size=(1200, 2200))
PRESSURE_DROP = [mq.Dirichlet(1.0, "y-"), mq.Dirichlet(0.0, "y+")]


def spe10_layer(shared, layer):
    return read_arrays(shared / "data/spe10/model2.npz")["kx"][:, :, layer - 1].astype(np.float64)


def spe10_reference():
    fixed = np.full(SPE10_GRID.node_shape, np.nan)
    fixed[:, 0], fixed[:, -1] = 1.0, 0.0
    return Reference(SPE10_GRID, fixed)


@pytest.mark.parametrize(
    ("method", "mean_bound", "std_bound"),
    [(mq.Multiscale((8, 8)), 3e-3, 5e-3), (mq.Multiscale((16, 16), layers=2), 5e-3, 1e-2)],
    ids=["global", "localized"],
)
def test_oscillatory_problem(shared, method, mean_bound, std_bound):
    problem, exact = oscillatory_problem(256), read_arrays(shared / "reference/oscillatory.npz")
    u = mq.solve(problem, wave_sources(problem.grid, 1)[0], method)
    assert relative_error(u.mean, exact["mean"]) <= mean_bound
    assert relative_error(u.std, exact["std"]) <= std_bound


@pytest.mark.parametrize(("layer", "permeability"), [(1, 1.4713774318), (85, 119.09846774)])
def test_spe10_layers(shared, layer, permeability):
    rock = spe10_layer(shared, layer)
    problem = mq.Diffusion(SPE10_GRID, rock, PRESSURE_DROP)
    outflow = mq.prepare(problem).observe(mq.Flux("y+"))().mean
    assert outflow * 2200 / 1200 == pytest.approx(permeability, rel=1e-8)

    u, reference = mq.solve(problem, method=mq.Multiscale((6, 22), layers=3)), spe10_reference()
    exact = reference.solve(rock, np.zeros(SPE10_GRID.node_shape))
    assert 1e-6 < reference.energy_error(rock, u.mean, exact) <= 1e-2


def test_spe10_with_a_log_normal_factor_and_wells(shared):
    x, y = (
        np.asarray(c) / size
        for c, size in zip(SPE10_GRID.cell_centers(), (1200, 2200), strict=True)
    )
    terms = 0.5 * np.stack([np.cos(np.pi * y), np.cos(np.pi * x), np.cos(2 * np.pi * y)])
    base, variables = np.log(spe10_layer(shared, 85)), [mq.Normal()] * 3
    problem = mq.Diffusion(SPE10_GRID, mq.LogAffine(base, terms, variables), PRESSURE_DROP)
    nodes, rates = np.array([[15, 50], [45, 110], [20, 170]]), np.array([60.0, -90.0, 40.0])
    wells = mq.PointSources(nodes * (20, 10), rates)

    load, reference = np.zeros(SPE10_GRID.node_shape), spe10_reference()
    load[tuple(nodes.T)] = rates
    outcomes, weights = gauss_rule(variables, 4)
    fine = [reference.solve(np.exp(base + np.tensordot(xi, terms, 1)), load) for xi in outcomes]
    mean, std = moments(fine, weights)
    for settings in ({}, {"layers": 3, "tol": 1e-2}):
        u = mq.solve(problem, wells, mq.Multiscale((6, 22), sources=[wells], **settings))
        assert relative_error(u.mean, mean) <= 1e-2
        assert relative_error(u.std, std) <= 1e-2


@pytest.mark.parametrize("index", range(10))
def test_aristoff_bangerth_outputs(shared, index):
    folder = shared / "data/aristoff_bangerth"
    blocks = np.array((folder / f"input.{index}.txt").read_text().split(), float).reshape(8, 8).T
    exact = np.array((folder / f"output.{index}.z.txt").read_text().split(), float)
    points = (np.indices((13, 13)).reshape(2, -1).T + 1) / 14
    model = mq.prepare(mq.Diffusion(mq.Grid((32, 32)), np.kron(blocks, np.ones((4, 4)))))
    np.testing.assert_allclose(model.observe(mq.Probe(points))(10.0).mean, exact, rtol=1e-9, atol=0)
