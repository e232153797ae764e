"""Every method against scikit-fem, with masks, wells and all kinds of boundary conditions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import mixed_case
from flows import solve_coupled
from reference import gauss_rule, moments

import jaxmsuq as mq
from jaxmsuq._methods.galerkin import transport_model

pytestmark = pytest.mark.filterwarnings("ignore:The element Péclet number")

PAIR = [mq.Uniform(-1, 1)] * 2
ROD, PLATE = mixed_case(1), mixed_case(2)


def steady(case, diffusivity, velocity):
    """The reference solution of one outcome."""
    problem = mq.AdvectionDiffusion(case.grid, diffusivity, tuple(velocity), case.boundary)
    source = case.linear_source()
    return solve_coupled(case, problem, lambda _: source, np.zeros((1, 0)), 1, False)[0]


def random_flow(case, seed=0):
    """A velocity whose components change sign with the variables."""
    random, terms = np.random.default_rng(seed), case.terms(2)
    velocity = tuple(
        mq.Affine(
            random.uniform(0, 0.3),
            random.normal(size=2).reshape(-1, *[1] * len(terms.shape[1:])) * terms,
            PAIR,
        )
        for _ in case.grid.shape
    )
    diffusivity = mq.LogAffine(np.log(0.03 * case.rock), terms[::-1], PAIR)
    return mq.AdvectionDiffusion(case.grid, diffusivity, velocity, case.boundary)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "dimension",
    [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow)],
)
def test_a_deterministic_problem_needs_no_method(dimension, seed):
    case = mixed_case(dimension, seed)
    velocity = 1 + np.random.default_rng(seed).normal(size=(dimension, *case.grid.shape))
    diffusivity = case.rock * 0.1**seed
    ignored = np.where(case.reference.active, 1.0, np.nan)
    problem = mq.AdvectionDiffusion(
        case.grid, diffusivity * ignored, velocity * ignored, case.boundary
    )
    exact = steady(case, diffusivity, velocity)
    u = mq.solve(problem, case.linear_source())
    np.testing.assert_allclose(u.mean, exact, atol=1e-10 * abs(exact).max())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "case", [ROD, PLATE, pytest.param(mixed_case(3), marks=pytest.mark.slow)], ids="123"
)
def test_vms_keeps_tau_inside_the_expectation_where_the_velocity_changes_sign(case, seed):
    problem, source = random_flow(case, seed), case.linear_source()
    u = mq.solve(problem, source, mq.VariationalMultiscale(1, points=3))
    exact = solve_coupled(case, problem, lambda _: source, u.indices, 3, True)
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-9 * abs(exact).max())
    assert u.iterations <= 2


def test_vms_integrates_a_random_source_together_with_tau():
    problem, (x,) = random_flow(ROD), ROD.grid.nodes()
    source = mq.LogAffine(0.0, np.stack([x, np.cos(x)]), PAIR)
    u = mq.solve(problem, source, mq.VariationalMultiscale(1, points=3))
    # Only the stabilizing load comes from the three points: the plain one is exact.
    exact = solve_coupled(ROD, problem, source, u.indices, 3, True)
    assert 1e-9 < abs(u.coefficients - exact).max() / abs(exact).max() < 2e-3
    source = mq.Affine(1.0, np.stack([x, np.cos(x)]), PAIR)
    u = mq.solve(problem, source, mq.VariationalMultiscale(1, points=3))
    exact = solve_coupled(ROD, problem, source, u.indices, 3, True)
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-9 * abs(exact).max())


@pytest.mark.slow
def test_cells_that_integrate_over_their_own_variables_lose_nothing():
    place, scales = np.arange(23), np.array([1.0, 0.5, 2.0])
    terms = np.stack([place < 9, (place > 5) & (place < 14), place > 17]) * scales[:, None]
    variables = [mq.Uniform(-1, 1)] * 3
    velocity = mq.Parametric(lambda xi: 0.8 + jnp.sin(xi @ terms), variables)
    problem = mq.AdvectionDiffusion(ROD.grid, 0.02, velocity, ROD.boundary)
    u = mq.solve(problem, ROD.linear_source(), mq.VariationalMultiscale(2, points=4))
    exact = solve_coupled(ROD, problem, lambda _: ROD.linear_source(), u.indices, 4, True)
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-9 * abs(exact).max())


def test_galerkin_is_exact_for_affine_and_log_affine_fields_with_the_mean_preconditioner():
    problem, source = random_flow(ROD), ROD.linear_source()
    u = mq.solve(problem, source, mq.Galerkin(1, preconditioner="mean", tol=1e-11))
    exact = solve_coupled(ROD, problem, lambda _: source, u.indices, 7, False)
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-9 * abs(exact).max())
    assert u.iterations > 5


@pytest.mark.slow
def test_a_system_too_large_to_factorize_is_iterated_and_reports_its_failure(monkeypatch):
    monkeypatch.setattr(transport_model, "memory_limit", lambda: 0)
    method = mq.VariationalMultiscale(1, points=3, max_iterations=2)
    with pytest.raises(mq.ConvergenceError, match=r"after 2 iterations.*Raise max_iterations"):
        mq.solve(random_flow(ROD), 1.0, method)


def test_collocation_and_sampling_solve_each_outcome():
    problem, source = random_flow(ROD), ROD.linear_source()
    nodes, weights = gauss_rule(PAIR, 3)
    fields = [np.asarray(problem.coefficient(xi)) for xi in nodes]
    values = [steady(ROD, field[0], field[1:]) for field in fields]
    mean, std = moments(values, weights)
    u = mq.solve(problem, source, mq.Collocation(points=3))
    np.testing.assert_allclose([u.mean, u.std], [mean, std], atol=1e-9)
    v = mq.solve(problem, source, mq.Sampling(256, jax.random.key(0)))
    assert abs(v.mean - mean).max() < 0.02 * abs(mean).max()
    assert abs(v.std - std).max() < 0.1 * std.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [mq.VariationalMultiscale(1), mq.Collocation(points=2)], ids=["vms", "collocation"]
)
def test_flows_include_what_is_carried_and_balance_the_source(method):
    grid, ones = mq.Grid((6, 5), (2.0, 1.0)), np.ones((6, 5))
    velocity = (
        mq.Affine(1.0, [0.5 * ones, 0 * ones], PAIR),
        mq.Affine(0.0, [0 * ones, ones], PAIR),
    )
    boundary = [mq.Dirichlet(3.0, "x-"), mq.Robin(0.2, 3.0, "y+")]
    model = mq.prepare(mq.AdvectionDiffusion(grid, 0.05, velocity, boundary), method)
    outlet = model.observe(mq.Flux("x+"))(0.0)  # The solution is 3 everywhere.
    np.testing.assert_allclose([outlet.mean, outlet.std], [3.0, 1.5 / np.sqrt(3)], rtol=1e-9)
    total = model.observe(mq.Flux(("x-", "x+", "y-", "y+")))(0.7)
    np.testing.assert_allclose([total.mean, total.std], [1.4, 0.0], atol=1e-9)


def test_probes_and_integrals_observe_the_field():
    model = mq.prepare(random_flow(ROD), mq.VariationalMultiscale(1, points=3))
    source, x = ROD.linear_source(), np.asarray(ROD.grid.nodes()[0])
    field = np.asarray(model(source).coefficients)
    probe, total = (
        model.observe(q)(source).coefficients for q in (mq.Probe([0.31]), mq.Integral())
    )
    np.testing.assert_allclose(probe[:, 0], [np.interp(0.31, x, row) for row in field])
    np.testing.assert_allclose(total, np.trapezoid(field, x))
