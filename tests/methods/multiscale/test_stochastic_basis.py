"""Accuracy in the random variables, against Gauss rules of independent solves."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import COARSE, log_normal_rod, mixed_case, parabola, rod, rod_solutions
from reference import FACES, face_index, gauss_rule, moments, relative_error

import jaxmsuq as mq
from jaxmsuq._chaos.quadrature import tensor_gauss

VARIABLES = [mq.Uniform(-1, 1), mq.Normal(0.5, 0.8)]


@functools.cache
def log_affine(dimension):
    """A mixed case with its problem, and its independent solves at the nodes of a Gauss rule."""
    case = mixed_case(dimension)
    field = mq.LogAffine(np.log(case.rock), 1.5 * case.terms(2), VARIABLES)
    nodes, weights = gauss_rule(VARIABLES, 9)
    cells = case.rock * np.exp(np.tensordot(nodes, 1.5 * case.terms(2), 1))
    load = case.reference.load(case.linear_source())
    fields = np.array([case.reference.solve(a, load) for a in cells])
    outflows = np.array([case.reference.reactions(a, load)[face_index("x-")].sum() for a in cells])
    return case, case.problem(field), nodes, weights, fields, outflows


@functools.cache
def model(dimension, layers=None, tol=1e-3):
    return mq.prepare(log_affine(dimension)[1], mq.Multiscale(COARSE[dimension], layers, tol))


@pytest.mark.parametrize(
    ("dimension", "layers", "tol"),
    [(1, None, 1e-2), (1, None, 1e-6), (1, 9, 1e-3), (2, None, 1e-3), (3, None, 1e-3)],
)
def test_tol_is_met_but_not_overshot(dimension, layers, tol):
    case, _, nodes, weights, fields, _ = log_affine(dimension)
    u = model(dimension, layers, tol)(case.linear_source())
    mean, std = moments(fields, weights)
    assert relative_error(u.mean, mean) < tol
    assert relative_error(u.std, std) < 2 * tol
    roots = np.sqrt(weights).reshape(-1, *(1,) * dimension)
    assert tol / 100 < relative_error(roots * jax.vmap(u)(nodes), roots * fields) < 1.5 * tol


def test_observed_models_agree_with_the_field():
    case, source = log_affine(2)[0], log_affine(2)[0].linear_source()
    u, (x, y) = model(2)(source), case.grid.nodes()
    sensors = model(2).observe(mq.Probe(np.stack([x[5:12, 4:9], y[5:12, 4:9]], axis=-1)))
    np.testing.assert_allclose(
        sensors(source).coefficients, u.coefficients[:, 5:12, 4:9], atol=1e-11
    )
    total = model(2).observe(mq.Integral())(source)
    exact = np.tensordot(u.coefficients, case.reference.load(1.0), 2)
    np.testing.assert_allclose(total.coefficients, exact, atol=1e-11)
    assert sum(leaf.size for leaf in jax.tree.leaves(sensors.basis)) < u.mean.size * 200


def test_fluxes_are_accurate_and_balance_for_every_outcome():
    case, _, _, weights, _, outflows = log_affine(1)
    source, parts = case.linear_source(), ("x-", case.producer, FACES[1])
    fluxes = [model(1, 9).observe(mq.Flux(on))(source) for on in parts]
    mean, std = moments(outflows, weights)
    assert fluxes[0].mean == pytest.approx(mean, rel=2e-3)
    assert fluxes[0].std == pytest.approx(std, rel=5e-3)
    total = sum(flux([0.3, -0.8]) for flux in fluxes)
    assert total == pytest.approx(case.reference.load(source).sum(), abs=1e-10)


@pytest.mark.parametrize("layers", [None, 9])
def test_a_fixed_order_gives_the_chaos_coefficients_of_that_degree(layers):
    u = mq.solve(log_normal_rod((0.2,)), 1.0, mq.Multiscale(4, layers, order=6))
    degrees = np.arange(7)
    exact = np.exp(0.02) * (-0.2) ** degrees / np.sqrt(np.cumprod(np.maximum(degrees, 1)))
    np.testing.assert_array_equal(u.indices, degrees[:, None])
    np.testing.assert_allclose(u.coefficients, np.outer(exact, parabola()), rtol=1e-2, atol=1e-12)
    np.testing.assert_allclose(u.coefficients[:4], np.outer(exact[:4], parabola()), atol=1e-10)


@pytest.mark.parametrize(("unit", "sigma"), [(1e-15, 0.5), (1e40, 0.5), (1.0, 1e-5)])
def test_neither_units_nor_a_small_spread_cost_accuracy(unit, sigma):
    terms = sigma * np.stack([np.sin(np.arange(16.0)), np.ones(16)])
    problem = rod(mq.LogAffine(np.log(unit), terms, [mq.Normal()] * 2))
    u = mq.solve(problem, 1.0, mq.Multiscale(4))
    nodes, weights = gauss_rule([mq.Normal()] * 2, 10)
    mean, std = moments(rod_solutions(np.exp(nodes @ terms)), weights)
    assert relative_error(unit * u.mean, mean) < 1e-3
    assert relative_error(unit * u.std, std) < 3e-3


def test_variables_without_effect_give_no_spread():
    u = mq.solve(log_normal_rod((0.0, 0.0)), 1.0, mq.Multiscale(4))
    np.testing.assert_allclose(u.mean, parabola(), atol=1e-6)
    assert not np.any(u.std)


@pytest.mark.parametrize("level", [0.0, 3e7])
def test_constant_boundary_data_only_shift_the_solution(level):
    field = mq.LogAffine(0.0, [np.sin(np.arange(16.0))], [mq.Normal()])
    problem = mq.Diffusion(mq.Grid((16,)), field, [mq.Dirichlet(level, ("x-", "x+"))])
    u = mq.solve(problem, 1.0, mq.Multiscale(4))
    nodes, weights = gauss_rule(field.variables, 20)
    mean, std = moments(rod_solutions(np.exp(nodes @ field.terms)), weights)
    assert relative_error(u.mean - level, mean) < 1e-3
    assert relative_error(u.std, std) < 3e-3


def test_many_variables_of_mixed_families():
    variables = [mq.Gamma(4.0), mq.Beta(2.0, 3.0), mq.Binomial(3, 0.4)] * 2
    terms = np.kron(np.eye(6), np.ones(3)) * 0.3 + 0.02
    problem = rod(mq.Affine(1.0, terms, variables), cells=18)
    u = mq.solve(problem, 1.0, mq.Multiscale(3))
    rule = tensor_gauss(variables, 4)
    mean, std = moments(rod_solutions(1 + rule.nodes @ terms), rule.weights)
    assert relative_error(u.mean, mean) < 1e-3
    assert relative_error(u.std, std) < 3e-3


def test_rare_faults_are_all_seen():
    terms, variables = -5.0 * np.eye(16)[1::3], [mq.Binomial(1, 0.02)] * 5
    u, rule = (
        mq.solve(rod(mq.LogAffine(0.0, terms, variables)), 1.0, mq.Multiscale(4)),
        tensor_gauss(variables, 2),
    )
    _, std = moments(rod_solutions(np.exp(rule.nodes @ terms)), rule.weights)
    assert relative_error(u.std, std) < 3e-3


@pytest.mark.parametrize(
    "method", [mq.Multiscale(4), mq.Multiscale(4, order=2), mq.Collocation(points=3)]
)
def test_fixed_nodes_have_no_spread_at_all(method):
    field = mq.LogAffine(0.0, [np.sin(np.arange(16.0))], [mq.Normal()])
    u = mq.solve(
        mq.Diffusion(mq.Grid((16,)), field, [mq.Dirichlet(0.7, ("x-", "x+"))]), 1.0, method
    )
    assert (u.mean[0], u.std[0]) == (0.7, 0.0)


def test_a_small_random_inclusion_in_a_large_grid_is_found():
    grid, inclusion = mq.Grid((4096,)), np.arange(4096) == 3210
    problem = mq.Diffusion(
        grid, mq.Parametric(lambda xi: jnp.where(inclusion, xi[0], 1.0), [mq.Uniform(0.01, 0.1)])
    )
    nodes, weights = gauss_rule(problem.coefficient.variables, 16)
    _, std = moments(rod_solutions(np.where(inclusion, nodes, 1.0)), weights)
    assert relative_error(mq.solve(problem, 1.0, mq.Multiscale(4)).std, std) < 3e-3


def test_a_tol_below_rounding_is_refused():
    with pytest.raises(mq.ConvergenceError, match=r"cannot reach tol=1e-13.*about \d.*Raise tol"):
        model(1, None, 1e-13)


def test_a_solution_that_jumps_in_the_variables_is_refused():
    jump = mq.Parametric(lambda xi: jnp.full(16, jnp.where(xi[0] > 0.3, 2.0, 1.0)), VARIABLES[:1])
    with pytest.raises(mq.ConvergenceError, match="smooth"):
        mq.prepare(rod(jump), mq.Multiscale(4))
