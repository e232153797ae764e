import numpy as np
import pytest

from jaxmsuq._chaos.adaptive import expand_adaptively
from jaxmsuq._chaos.families import Beta, Binomial, Gamma, Poisson
from jaxmsuq._chaos.polynomials import evaluate_basis
from jaxmsuq._chaos.quadrature import tensor_gauss
from jaxmsuq._chaos.variables import Normal, Uniform
from jaxmsuq._errors import ConvergenceError

U, N = Uniform(0, 1), Normal()
RATES = np.random.default_rng(1).uniform(0.2, 6, (64, 12))
SIGNED = (RATES - 3.1) / 2.9 / np.arange(1, 65)[:, None]


def reciprocal(xi):
    return 1 / (0.1 + xi @ RATES[:3])


def nearly_additive(xi):
    parts = 1 / (1 + xi * RATES[: xi.shape[1], 0])
    return parts + 1e-3 * parts * np.roll(parts, 1, axis=1)


def expand(function, variables, tolerance, max_nodes=50_000):
    """The expansion, and the nodes of each call."""
    calls = []

    def recorded(xi):
        calls.append(xi)
        return function(xi)

    return *expand_adaptively(recorded, variables, tolerance, max_nodes), calls


def true_error(function, variables, indices, coefficients):
    """By a Gauss rule that shares no node with the expansion's, or by random sampling."""
    if len(variables) <= 3:
        rule = tensor_gauss(variables, {1: 400, 2: 100, 3: 24}[len(variables)])
        nodes, weights = rule.nodes, rule.weights
    else:
        random = np.random.default_rng(2)
        nodes = np.stack([v.quantile(random.random(3000)) for v in variables], axis=1)
        weights = np.full(len(nodes), 1 / len(nodes))
    parts = [evaluate_basis(variables, indices, x) @ coefficients for x in np.array_split(nodes, 8)]
    return np.sqrt(weights @ ((np.concatenate(parts) - function(nodes)) ** 2).sum(axis=1))


CASES = {
    "corner singularity": (reciprocal, [U] * 3, 3e-3, 6000),
    "log-normal in 3": (lambda x: np.exp(x @ SIGNED[:3]), [N] * 3, 2e-3, 2000),
    "log-normal in 10": (lambda x: np.exp(0.7 * x @ SIGNED[:10]), [N] * 10, 1e-2, 5000),
    "nearly additive in 12": (nearly_additive, [U] * 12, 1e-3, 1000),
    "nearly additive in 64": (nearly_additive, [U] * 64, 5e-3, 2000),
    "even": (lambda x: np.cos(x.sum(axis=1, keepdims=True)), [N] * 2, 1e-4, 1500),
    "odd": (np.sin, [N] * 3, 1e-4, 600),
    "zero on the axes": (lambda x: (x[:, :1] - 0.5) * np.exp(4 * x[:, 1:2]), [U] * 5, 1e-6, 1000),
    "zero at the first nodes": (lambda x: np.sin(np.pi * x / np.sqrt(3)) ** 2, [N], 1e-3, 600),
    "kink": (lambda x: abs(x - 0.3), [U] * 2, 5e-3, 1500),
    "mixed families": (
        lambda x: np.exp(-x @ RATES[:4] / 20),
        [Gamma(2), Beta(2, 5), Binomial(1, 0.3), Poisson(2)],
        1e-3,
        3000,
    ),
}


@pytest.mark.parametrize(("function", "variables", "tolerance", "most"), CASES.values(), ids=CASES)
def test_the_estimate_is_honest_and_cheap(function, variables, tolerance, most):
    indices, coefficients, estimate, calls = expand(function, variables, tolerance)
    assert estimate <= tolerance
    assert estimate / 5 < true_error(function, variables, indices, coefficients) < 1.3 * estimate
    nodes = np.concatenate(calls)
    assert len(np.unique(nodes, axis=0)) == len(nodes) < most
    assert len(calls) < 16


@pytest.mark.parametrize(("factors", "count"), [(2, 2), (2, 12), (3, 8)])
def test_a_pure_interaction_is_found_and_nothing_else_is_kept(factors, count):
    def function(xi):
        return (xi[:, :factors] - 0.5).prod(axis=1, keepdims=True)

    indices, coefficients, *_ = expand(function, [U] * count, 1e-8)
    assert indices.array.tolist() == [[0] * count, [1] * factors + [0] * (count - factors)]
    np.testing.assert_allclose(coefficients[:, 0], [0, 12 ** (-factors / 2)], atol=1e-12)


@pytest.mark.parametrize("max_nodes", [1, 10, 40, 300, 1500])
def test_the_budget_is_kept_and_the_shortfall_reported(max_nodes):
    indices, coefficients, estimate, calls = expand(reciprocal, [U] * 3, 1e-6, max_nodes)
    assert sum(map(len, calls)) <= max_nodes
    assert 1e-6 < true_error(reciprocal, [U] * 3, indices, coefficients) < 2 * estimate


def test_a_jump_ends_at_the_largest_rule_with_an_honest_estimate():
    def jump(xi):
        return np.sign(xi - 0.3)

    indices, coefficients, estimate, _ = expand(jump, [U], 1e-6)
    assert true_error(jump, [U], indices, coefficients) < 2 * estimate < 1


def test_finite_supports_end_in_the_exact_expansion():
    def function(xi):
        return np.exp(xi.prod(axis=1, keepdims=True) / 3)

    variables = [Binomial(1, 0.5), Binomial(3, 0.4)]
    indices, coefficients, estimate, _ = expand(function, variables, 1e-30)
    assert max(estimate, true_error(function, variables, indices, coefficients)) < 1e-13


def test_the_reach_into_the_tails_follows_the_need():
    def reach(tolerance):
        *_, calls = expand(lambda x: np.exp(x @ [[1.0], [0.01]]), [N] * 2, tolerance)
        return abs(np.concatenate(calls)).max(axis=0)

    assert reach(5e-2)[0] < 5 < reach(1e-5)[0] < 8
    assert reach(1e-5)[1] < 3


@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_units_do_not_matter(unit):
    indices, coefficients, estimate, _ = expand(reciprocal, [U] * 3, 0.02)
    scaled = expand(lambda x: unit * reciprocal(x), [U] * 3, 0.02 * unit)
    assert scaled[0] == indices
    np.testing.assert_allclose(scaled[1] / unit, coefficients)
    assert scaled[2] / unit == pytest.approx(estimate)


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_takes_one_call(value):
    indices, coefficients, estimate, calls = expand(lambda x: 0 * x + value, [N] * 2, 1e-9)
    assert (len(indices), coefficients.tolist(), estimate, len(calls)) == (1, [[value] * 2], 0, 1)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="tolerance must be a positive number, got 0"):
        expand(reciprocal, [U] * 3, 0)
    with pytest.raises(ValueError, match=r"function must return shape \(257, outputs\)"):
        expand(lambda x: x[:, 0], [U], 1e-3)
    with pytest.raises(ConvergenceError, match=r"not finite at xi = \[0.9"):
        expand(lambda x: np.where(x > 0.9, np.nan, x), [U], 1e-3)
