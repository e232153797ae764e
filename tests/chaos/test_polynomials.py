import jax
import numpy as np
import pytest

from jaxmsuq._chaos.families import Beta, Binomial, Empirical, Gamma, Hypergeometric
from jaxmsuq._chaos.indices import IndexSet, as_index_set, total_degree
from jaxmsuq._chaos.polynomials import evaluate_basis
from jaxmsuq._chaos.variables import Normal, Uniform


def test_the_basis_is_the_product_of_the_variables_polynomials():
    variables = [Normal(1, 2), Binomial(1, 0.3), Gamma(2), Hypergeometric(4, 5, 3), Gamma(3)]
    variables += [Empirical([0, 1, 3]), Normal(), Empirical([0, 1, 3, 3])]
    indices, xi = as_index_set(3, variables), np.random.default_rng(0).random((2, 3, 8))
    expected = np.ones((2, 3, len(indices)))
    for m, degrees in enumerate(indices.array.T):
        expected *= variables[m].polynomials(xi[..., m], degrees.max())[..., degrees]
    np.testing.assert_allclose(evaluate_basis(variables, indices, xi), expected, 1e-13)
    with jax.numpy_rank_promotion("raise"):
        traced = jax.jit(evaluate_basis, static_argnums=1)(variables, indices, xi)
    np.testing.assert_allclose(traced, expected, 1e-11, 1e-13)


def test_the_gradient_is_right_where_a_factor_vanishes():
    indices = IndexSet([[0, 0], [1, 2]])
    gradient = jax.jit(jax.grad(lambda xi: evaluate_basis([Normal()] * 2, indices, xi)[1]))
    np.testing.assert_allclose(gradient(np.array([0.0, 3.0])), [8 / np.sqrt(2), 0])


def test_the_program_does_not_repeat_its_arithmetic_for_each_variable():
    def operations(pairs):
        variables, indices = [Uniform(0, 1), Beta(2, 3)] * pairs, total_degree(2 * pairs, 2)
        trace = jax.make_jaxpr(evaluate_basis, static_argnums=1)
        program = str(trace(variables, indices, np.ones(2 * pairs)))
        return sum(program.count(f"= {name}") for name in ("mul", "div", "scan"))

    assert 0 < operations(32) == operations(2)


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"xi must have 2 entries .* got shape \(2, 3\)"):
        evaluate_basis([Normal()] * 2, total_degree(2, 1), np.ones((2, 3)))
