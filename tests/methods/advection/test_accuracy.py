"""Closed forms, convergence rates and a resolved boundary layer."""

import numpy as np
import pytest
import scipy.sparse.linalg
from flows import Forms, rod_solution
from reference import gauss_rule, moments

import jaxmsuq as mq

GRID, X = mq.Grid((20,)), np.linspace(0, 1, 21)
PAIR = [mq.Uniform(-1, 1)] * 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("peclet", [1e-4, 0.5, 25, 1e4, 1e8])
@pytest.mark.parametrize("unit", [1.0, 1e-15])
def test_deterministic_vms_is_exact_at_the_nodes(peclet, sign, unit):
    diffusivity = 0.025 / peclet
    problem = mq.AdvectionDiffusion(GRID, unit * diffusivity, unit * sign)
    u, exact = (
        mq.solve(problem, unit, mq.VariationalMultiscale(0)),
        rod_solution(X, diffusivity, sign),
    )
    np.testing.assert_allclose(u.mean, exact, atol=1e-11 * exact.max())


def test_without_a_flow_vms_is_plain_diffusion():
    u = mq.solve(mq.AdvectionDiffusion(GRID, 2.0, 0.0), 1.0, mq.VariationalMultiscale(0))
    np.testing.assert_allclose(u.mean, X * (1 - X) / 4, atol=1e-14)


def test_flows_that_meet_are_solved_and_flows_that_part_are_refused():
    inwards, method = np.repeat([1.0, -1.0], 10), mq.VariationalMultiscale(0)
    u = mq.solve(mq.AdvectionDiffusion(GRID, 1e-10, inwards), 1.0, method)
    np.testing.assert_allclose(u.mean, np.minimum(X, 1 - X), atol=1e-9)
    with pytest.raises(mq.ConvergenceError, match="flow leaves on all sides"):
        mq.solve(mq.AdvectionDiffusion(GRID, 1e-3, -inwards), 1.0, method)


@pytest.mark.slow
def test_a_deterministic_flow_takes_its_variables_from_the_source():
    source = mq.Affine(2.0, np.full((1, 20), 0.5), [mq.Normal()])
    u = mq.solve(mq.AdvectionDiffusion(GRID, 1e-3, 1.0), source, mq.VariationalMultiscale(2))
    exact = np.outer([2.0, 0.5, 0.0], rod_solution(X, 1e-3, 1.0))
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-12)


@pytest.mark.slow
def test_twenty_variables_in_twenty_regions_give_the_travel_time():
    variables = [mq.Uniform(1, 2), mq.Uniform(2, 3)] * 10
    velocity = mq.Affine(0.0, np.eye(20), variables)
    problem = mq.AdvectionDiffusion(GRID, 1e-9, velocity)
    u = mq.solve(problem, 1.0, mq.VariationalMultiscale(2))
    means, squares = np.tile([np.log(2), np.log(1.5)], 10), np.tile([1 / 2, 1 / 6], 10)
    np.testing.assert_allclose(u.mean[1:-1], np.cumsum(means)[:-1] / 20, rtol=1e-4)
    np.testing.assert_allclose(
        u.variance[1:-1], np.cumsum(squares - means**2)[:-1] / 400, rtol=5e-3
    )


def oblique_flow(cells, diffusivity):
    """The velocity `(1 + 0.3 xi_0, 0.5 + 0.3 xi_1)` on the unit square."""
    terms = 0.3 * np.eye(2)[:, :, None, None] * np.ones((cells, cells))
    velocity = (mq.Affine(1.0, terms[0], PAIR), mq.Affine(0.5, terms[1], PAIR))
    return mq.AdvectionDiffusion(mq.Grid((cells, cells)), diffusivity, velocity)


def manufactured_error(cells, diffusivity):
    """The nodal root mean square error for `u = (1 + xi_0 xi_1) sin(pi x) sin(pi y)`."""
    problem = oblique_flow(cells, diffusivity)
    x, y = (np.pi * np.asarray(axis) for axis in problem.grid.nodes())
    shape, slopes = (
        np.sin(x) * np.sin(y),
        np.pi * np.array([np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)]),
    )

    def source(xi):
        carried = (1 + 0.3 * xi[0]) * slopes[0] + (0.5 + 0.3 * xi[1]) * slopes[1]
        return (1 + xi[0] * xi[1]) * (2 * np.pi**2 * diffusivity * shape + carried)

    u = mq.solve(problem, mq.Parametric(source, PAIR), mq.VariationalMultiscale(2))
    exact = np.multiply.outer([1, 0, 0, 0, 1 / 3, 0], shape)
    return np.linalg.norm(u.coefficients - exact) / cells


@pytest.mark.slow
@pytest.mark.parametrize(("diffusivity", "order"), [(1.0, 2), (1e-6, 3)])
def test_a_manufactured_solution_converges_at_second_order_or_better(diffusivity, order):
    """On equal cells, streamline upwinding gains an order at the nodes."""
    coarse, fine = (manufactured_error(cells, diffusivity) for cells in (10, 20))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def resolved_layer(diffusivity):
    """The mean and std at the nodes of 20² cells, from a mesh that is graded into the layers."""
    line = np.concatenate([np.linspace(0, 0.95, 58), 1 - 0.05 * np.linspace(1, 0, 31)[1:] ** 3])
    forms, count = Forms([line, line]), len(line)
    (diffusion, mass), (along_x, _), (along_y, _) = (
        forms.assemble(k, b, False) for k, b in [(diffusivity, (0, 0)), (0, (1, 0)), (0, (0, 1))]
    )
    free, picked = np.pad(np.ones((count - 2,) * 2, bool), 1).ravel(), np.r_[0:58:3, count - 1]
    (nodes, weights), load, values = (
        gauss_rule(PAIR, 4),
        mass @ np.add.outer(line, line).ravel(),
        [],
    )
    for xi in nodes:
        matrix = diffusion + (1 + 0.3 * xi[0]) * along_x + (0.5 + 0.3 * xi[1]) * along_y
        u = np.zeros(count**2)
        u[free] = scipy.sparse.linalg.spsolve(matrix[free][:, free].tocsc(), load[free])
        values.append(u.reshape(count, count)[np.ix_(picked, picked)])
    return moments(values, weights)


def layer_errors(u, reference, away=3):
    """The largest errors of the mean and the std, `away` cells or more from the outflow faces."""
    pairs = zip((np.asarray(u.mean), np.asarray(u.std)), reference, strict=True)
    return [abs(ours - exact)[:-away, :-away].max() / exact.max() for ours, exact in pairs]


@pytest.mark.slow
def test_a_boundary_layer_at_peclet_25_spoils_galerkin_and_not_vms():
    problem, reference = oblique_flow(20, 1e-3), resolved_layer(1e-3)
    source = np.add.outer(X, X)
    stabilized = mq.solve(problem, source, mq.VariationalMultiscale(2))
    with pytest.warns(mq.AccuracyWarning, match="VariationalMultiscale"):
        plain = mq.solve(problem, source, mq.Galerkin(2))
    assert max(layer_errors(stabilized, reference)) < 0.03  # The overshoot beside the layer.
    assert max(layer_errors(stabilized, reference, away=4)) < 0.01
    assert min(layer_errors(plain, reference)) > 0.5
    turns = [
        np.count_nonzero(np.diff(np.sign(np.diff(u.mean[:, 10])))) for u in (stabilized, plain)
    ]
    assert turns[0] == 1
    assert turns[1] > 10
