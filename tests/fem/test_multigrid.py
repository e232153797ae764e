"""The iterative solver against an independent direct one, on grids made to count as large."""

import jax
import numpy as np
import pytest
from cases import mixed_case
from reference import Reference, relative_error

import jaxmsuq as mq
from jaxmsuq._fem import multigrid, system
from jaxmsuq._problem.problems import discretize

pytestmark = pytest.mark.slow


@pytest.fixture
def iterative(monkeypatch):
    monkeypatch.setattr(system, "_WIDEST_FACTORIZED", 0)
    monkeypatch.setattr(multigrid, "_COARSEST_LINES", 20)


def test_it_is_chosen_for_wide_3d_grids_with_lines_along_the_strongest_axis():
    def coarsening(shape, size, anisotropy=1.0):
        return discretize(mq.Diffusion(mq.Grid(shape, size), 1.0, None, anisotropy)).coarsening

    assert coarsening((900, 900), 1.0) is coarsening((60, 60, 7), 1.0) is None
    assert coarsening((40, 50, 60), (40, 10, 60)).order[0] == 1
    assert coarsening((40, 50, 60), (40, 10, 60), (100, 1, 1)).order[0] == 0


@pytest.mark.usefixtures("iterative")
def test_masks_wells_and_every_condition_with_a_gradient_and_a_stored_model(tmp_path):
    case = mixed_case(3)
    source, change = case.linear_source(), np.cos(case.rock)
    model, load = mq.prepare(case.problem()), case.reference.load(source)
    assert isinstance(model.system.factors, multigrid.Multigrid)
    mq.save(tmp_path / "model", model)
    u = mq.load(tmp_path / "model")(source)
    np.testing.assert_allclose(u.mean, case.reference.solve(case.rock, load), atol=1e-7)

    slopes = jax.jit(jax.grad(lambda rock: mq.solve(case.problem(rock), source).mean.sum()))
    ahead, behind = (
        case.reference.solve(case.rock + h * change, load).sum() for h in (1e-5, -1e-5)
    )
    assert np.vdot(slopes(case.rock), change) == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


@pytest.mark.usefixtures("iterative")
def test_the_steps_are_few_at_high_contrast_and_anisotropy_in_any_unit():
    grid, random = mq.Grid((16, 17, 18)), np.random.default_rng(0)
    noise, blocks = random.normal(size=grid.shape), random.random((6, 6, 6)) < 0.3
    islands = np.where(np.kron(blocks, np.ones((3, 3, 3)))[:16, :17], 1e6, 1.0)
    solve = jax.jit(lambda factors, load: factors(load))
    for rock, ratio in [(1e-15 + 0 * noise, 1.0), (np.exp(3 * noise), 1e4), (islands, 1.0)]:
        reference = Reference(grid, anisotropy=(1, 1, ratio))
        model = mq.prepare(mq.Diffusion(grid, rock, None, (1, 1, ratio)))
        values, (steps, _) = solve(model.system.factors, reference.load(1.0) * model.system.free)
        assert relative_error(values, reference.solve(rock, reference.load(1.0))) < 1e-7
        assert steps < 30


@pytest.mark.usefixtures("iterative")
def test_a_global_basis_is_built_by_iteration_too():
    case = mixed_case(3)
    field, source = mq.LogAffine(0.0, case.terms(1), [mq.Uniform(-1, 1)]), case.linear_source()
    u = mq.solve(case.problem(field), source, mq.Multiscale(1))
    exact = case.reference.solve(np.exp(0.4 * case.terms(1)[0]), case.reference.load(source))
    assert relative_error(u([0.4]), exact) < 1e-3


@pytest.mark.usefixtures("iterative")
def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_ITERATIONS", 1)
    with pytest.raises(mq.ConvergenceError, match="Multigrid did not converge"):
        mq.solve(mq.Diffusion(mq.Grid((4, 4, 5)), 1.0), 1.0)
