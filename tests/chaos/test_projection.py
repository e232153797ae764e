import math
import re
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._chaos.families import (
    Beta,
    Binomial,
    Empirical,
    Gamma,
    Hypergeometric,
    NegativeBinomial,
    Poisson,
)
from jaxmsuq._chaos.indices import as_index_set, total_degree
from jaxmsuq._chaos.ladders import RULES, clenshaw_curtis_rule
from jaxmsuq._chaos.patterson import patterson_rule
from jaxmsuq._chaos.polynomials import evaluate_basis
from jaxmsuq._chaos.projection import projection_for_order, smolyak_projection, tensor_projection
from jaxmsuq._chaos.quadrature import tensor_gauss
from jaxmsuq._chaos.variables import Normal, Uniform
from jaxmsuq._errors import TooLargeError
from jaxmsuq._linalg import batching, memory

BOX = [Uniform(0, 1), Uniform(-2, 5), Uniform(0.1, 0.7)]
MIXED = [Normal(10, 0.1), Uniform(0, 1), Gamma(2, 3), Beta(2, 5), Poisson(3), Binomial(1, 0.3)]
MIXED += [NegativeBinomial(3, 0.5), Hypergeometric(5, 7, 2), Empirical([0, 1, 1, 4, 9])]
MIXED += [Normal(), Uniform(-3, -1), Gamma(0.5)]


@pytest.fixture(autouse=True)
def quickly_compiled():
    """Optimizing machine code would take most of these tests' time."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def assert_free_of_aliasing(projection, variables):
    basis = evaluate_basis(variables, projection.indices, projection.nodes)
    identity, matrix = np.eye(len(projection.indices)), projection.matrix()
    np.testing.assert_allclose(projection.coefficients(basis), identity, atol=1e-10)
    np.testing.assert_allclose(matrix @ basis, identity, atol=1e-10)
    np.testing.assert_allclose(matrix[0], projection.weights, atol=1e-15)


def test_a_tensor_rule_runs_through_the_last_variable_fastest():
    rule = tensor_gauss([Normal(), Binomial(1, 0.25), Uniform(2, 4)], [2, 5, 1])
    np.testing.assert_allclose(
        rule.nodes, [[-1, 0, 3], [-1, 1, 3], [1, 0, 3], [1, 1, 3]], atol=1e-15
    )
    np.testing.assert_allclose(rule.weights, [0.375, 0.125, 0.375, 0.125])


@pytest.mark.parametrize("size", [3, 7, 15, 31, 63, 127])
def test_patterson_rules_are_nested_positive_and_of_their_degree(size):
    nodes, weights = patterson_rule(size)
    assert (nodes[1::2] == patterson_rule(size // 2)[0]).all()
    assert (weights > 0).all()
    degree = (3 * size + 1) // 2
    means = weights @ np.polynomial.legendre.legvander(nodes, degree)
    np.testing.assert_allclose(means, np.eye(degree + 1)[0], atol=1e-15)


def test_the_clenshaw_curtis_rule_of_five_nodes():
    nodes, weights = clenshaw_curtis_rule(5)
    np.testing.assert_allclose(nodes, -np.cos(np.pi * np.arange(5) / 4), atol=1e-15)
    np.testing.assert_allclose(weights, np.array([1, 8, 12, 8, 1]) / 30)


@pytest.mark.parametrize(
    ("rule", "counts"),
    [
        ("gauss", [1, 7, 25, 69, 165, 351, 681]),
        ("clenshaw-curtis", [1, 7, 25, 69, 177, 441, 1073]),
        ("patterson", [1, 7, 19, 39, 87, 135, 207]),
    ],
)
def test_sparse_grids_have_their_known_sizes(rule, counts):
    grids = [smolyak_projection(BOX, level, rule).nodes for level in range(1, 8)]
    assert [len(nodes) for nodes in grids] == counts
    assert len(np.unique(grids[-1].round(12), axis=0)) == counts[-1]
    assert ((grids[-1] >= [0, -2, 0.1]) & (grids[-1] <= [1, 5, 0.7])).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("level", [1, 2, 5, 7])
def test_sparse_grids_are_exact_and_free_of_aliasing(rule, level):
    projection = smolyak_projection(BOX, level, rule)
    assert_free_of_aliasing(projection, BOX)
    assert (projection.indices.positions(total_degree(3, level - 1).array) >= 0).all()
    means = projection.weights @ evaluate_basis(
        BOX, total_degree(3, 2 * level - 1), projection.nodes
    )
    np.testing.assert_allclose(means, np.eye(1, len(means))[0], atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_an_order_takes_the_smaller_grid_and_is_free_of_aliasing(seed):
    random = np.random.default_rng(seed)
    variables = [MIXED[m] for m in random.integers(len(MIXED), size=1 + seed % 6)]
    order = int(random.integers(1, 5))
    chosen = projection_for_order(variables, order)
    rivals = [build(variables, order + 1) for build in (tensor_projection, smolyak_projection)]
    assert len(chosen.nodes) == min(len(rival.nodes) for rival in rivals)
    assert chosen.indices == as_index_set(order, variables)
    for projection in (chosen, rivals[1]):
        assert_free_of_aliasing(projection, variables)


def test_moments_are_right_with_twelve_variables_of_mixed_families():
    projection = projection_for_order(MIXED, 2)
    xi = projection.nodes
    coefficients = projection.coefficients((xi[:, :6] * xi[:, 6:]).sum(axis=1))
    means, stds = np.array([(v.mean, v.std) for v in MIXED]).T.reshape(2, 2, 6)
    variance = ((means**2 + stds**2).prod(axis=0) - means.prod(axis=0) ** 2).sum()
    assert coefficients[0] == pytest.approx(means.prod(axis=0).sum(), rel=1e-12)
    assert (coefficients[1:] ** 2).sum() == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_sixty_four_variables_work(order):
    projection = projection_for_order([Normal()] * 64, order)
    assert len(projection.nodes) == [1, 129, 8321][order]
    coefficients = projection.coefficients(projection.nodes[:, 63] ** order)
    assert (coefficients**2).sum() == pytest.approx([1, 1, 3][order])


def test_coefficients_converge_to_those_of_the_exponential():
    projection = projection_for_order([Normal()] * 2, 14)
    rates, degrees = np.array([0.5, -0.3]), projection.indices.array
    roots = np.sqrt(np.vectorize(math.factorial)(degrees))
    expected = np.exp(rates @ rates / 2) * (rates**degrees / roots).prod(axis=1)
    found = projection.coefficients(np.exp(projection.nodes @ rates))
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("build", [tensor_projection, smolyak_projection])
def test_traced_batches_with_a_ragged_end_give_the_same_coefficients(build, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_FLOATS", 1000)
    projection = build(MIXED[:3], 4)
    values = np.random.default_rng(0).normal(size=(len(projection.nodes), 2, 3))
    expected = np.tensordot(projection.matrix(), values, 1)
    padded = np.pad(values, ((0, 11), (0, 0), (0, 0)), constant_values=1.0)
    batches = [start + np.arange(11) for start in range(0, len(values), 11)]
    with jax.numpy_rank_promotion("raise"):
        for columns in (type(projection).columns, jax.jit(type(projection).columns)):
            parts = [np.tensordot(columns(projection, b), padded[b], 1) for b in batches]
            np.testing.assert_allclose(sum(parts), expected, atol=1e-13)
        np.testing.assert_allclose(
            jax.jit(lambda v: projection.coefficients(v))(values), expected, atol=1e-13
        )


def test_a_large_tensor_rule_never_holds_its_matrix():
    tracemalloc.start()
    projection = tensor_projection([Normal()] * 5, 11, total_degree(5, 10))
    coefficients = projection.coefficients(projection.nodes.prod(axis=1))
    block = projection.columns(np.arange(256))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(projection.nodes), *block.shape) == (161_051, 3003, 256)
    np.testing.assert_allclose(
        coefficients, (projection.indices.array == 1).all(axis=1), atol=1e-12
    )
    assert peak < 50e6


@pytest.mark.parametrize("normals", [1, 3], ids=["tensor", "sparse"])
def test_a_variance_is_differentiated_in_scale_and_shape(normals):
    def variance(x):
        projection = projection_for_order([Gamma(x[0])] + [Normal(0, x[1])] * normals, 2)
        coefficients = projection.coefficients(projection.nodes[:, 0] * projection.nodes[:, -1])
        return jnp.sum(coefficients[1:] ** 2)

    shape, std = 2.0, 0.5
    value, gradient = jax.jit(jax.value_and_grad(variance))(np.array([shape, std]))
    assert value == pytest.approx((shape + shape**2) * std**2)
    np.testing.assert_allclose(gradient, [(1 + 2 * shape) * std**2, 2 * (shape + shape**2) * std])


def test_concrete_projections_are_made_without_jax_operations():
    def build():
        for projection in (projection_for_order(MIXED, 2), projection_for_order(BOX, 5)):
            projection.coefficients(projection.matrix()[0])

    assert not jax.make_jaxpr(build)().eqns


@pytest.mark.parametrize("build", [tensor_gauss, smolyak_projection, projection_for_order])
def test_a_huge_rule_is_refused_with_a_size_that_fits(build, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2 * 10**7)
    variables = [Normal()] * 8
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=r"\d,\d\d\d nodes.* needs about") as refusal:
        build(variables, 30)
    refused = tracemalloc.get_traced_memory()[1]
    build(variables, int(re.search(r"=(\d+)", str(refusal.value))[1]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused < 10**6 < peak < 2 * 10**7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smolyak_projection(MIXED, 2, "patterson"), "variable 0 is Normal. rule='gauss'"),
        (lambda: smolyak_projection(BOX, 2, "simpson"), "rule must be one of .* got 'simpson'"),
        (lambda: smolyak_projection(BOX, 0), "level must be an integer of at least 1, got 0"),
        (lambda: smolyak_projection(BOX, 193, "patterson"), "level must be at most 192.* got 193"),
        (lambda: tensor_gauss(BOX, [2, 2]), r"points must be one integer, or .* got \[2, 2\]"),
        (lambda: tensor_projection(BOX, 2, total_degree(3, 2)), "points must exceed .* got 2"),
        (
            lambda: tensor_projection(BOX, 2).coefficients(np.ones(7)),
            r"values must have 8 .*\(7,\)",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
