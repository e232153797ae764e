import numpy as np
import pytest
from cases import log_normal_rod, mixed_case

import jaxmsuq as mq


def test_the_map_of_a_spread_in_a_rod_is_the_closed_form_at_any_cell_size():
    """`integral(u)` is the integral of `(1/2 - x)² / a`, and all of `a` has one random factor."""
    method, x = mq.Collocation(points=6), (np.arange(16) + 0.5) / 16
    density = mq.inverse.sensitivity(
        lambda u: u.std, log_normal_rod((0.3,)), 1.0, method, mq.Integral()
    )
    spread = np.sqrt(np.exp(0.18) - np.exp(0.09))
    np.testing.assert_allclose(density, -spread * (0.5 - x) ** 2, rtol=1e-6)


@pytest.mark.slow
def test_the_map_of_an_ensemble_predicts_an_independent_solve_and_is_zero_in_inactive_cells():
    case, random = mixed_case(2), np.random.default_rng(0)
    stack, change = case.rock * np.exp(case.terms(3)), random.normal(size=case.grid.shape)
    problem, load = case.problem(mq.Ensemble(stack)), case.reference.load(2.0)
    density = mq.inverse.sensitivity(lambda u: u.mean[5, 7], problem, 2.0, mq.Sampling())
    ahead, behind = (
        np.mean([case.reference.solve(a * (1 + step * change), load)[5, 7] for a in stack])
        for step in (1e-5, -1e-5)
    )
    predicted = (density * change).sum() * np.prod(case.grid.spacing)
    assert predicted == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
    assert not density[~case.grid.active].any()


def test_bad_arguments_are_named():
    grid = mq.Grid(4)
    with pytest.raises(ValueError, match=r"one number, got shape \(5,\)"):
        mq.inverse.sensitivity(lambda u: u.mean, mq.Diffusion(grid, 1.0), 1.0)
    with pytest.raises(ValueError, match="must be a Diffusion"):
        mq.inverse.sensitivity(lambda u: u.mean[1], mq.AdvectionDiffusion(grid, 1.0, 1.0))
    with pytest.raises(ValueError, match="order="):
        mq.inverse.sensitivity(lambda u: u.mean[1], log_normal_rod(), 1.0, mq.Multiscale(4))
