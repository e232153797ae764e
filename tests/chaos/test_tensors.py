import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._chaos.families import Binomial, Gamma
from jaxmsuq._chaos.indices import IndexSet, as_index_set, total_degree
from jaxmsuq._chaos.polynomials import evaluate_basis
from jaxmsuq._chaos.quadrature import tensor_gauss
from jaxmsuq._chaos.tensors import triple_products
from jaxmsuq._chaos.variables import Normal, Uniform

VARIABLES = [Uniform(1, 3), Gamma(2, 0.5), Binomial(2, 0.3), Normal(1, 2)]
SETS = [as_index_set(3, VARIABLES), IndexSet([[0, 0, 0, 0], [2, 0, 1, 0], [2, 1, 1, 0]])]
RULE = tensor_gauss(VARIABLES, 6)


def by_quadrature(first, indices):
    basis = evaluate_basis(VARIABLES, indices, RULE.nodes)
    return np.array([basis.T * (RULE.weights * column) @ basis for column in first.T])


def dense(tensor):
    return jnp.zeros(tensor.shape).at[tuple(tensor.positions.T)].set(tensor.values)


@pytest.mark.parametrize("indices", SETS)
@pytest.mark.parametrize("factors", [None, as_index_set(1, VARIABLES), as_index_set(5, VARIABLES)])
def test_triple_products_match_quadrature(indices, factors):
    first = evaluate_basis(VARIABLES, factors or indices, RULE.nodes)
    found = dense(triple_products(VARIABLES, indices, factors))
    np.testing.assert_allclose(found, by_quadrature(first, indices), atol=1e-11)


def test_hermite_triples_have_their_closed_form_and_no_stored_zeros():
    tensor = triple_products([Normal()], total_degree(1, 10), total_degree(1, 20))
    assert len(tensor.values) == sum(min(i, j) + 1 for i in range(11) for j in range(11))
    for degrees, value in zip(tensor.positions.tolist(), tensor.values, strict=True):
        gaps = [sum(degrees) // 2 - degree for degree in degrees]
        above, below = (math.prod(map(math.factorial, part)) for part in (degrees, gaps))
        assert value == pytest.approx(math.sqrt(above) / below, rel=1e-10)


def test_tensors_are_differentiated_in_the_parameters():
    def skewness(shape):
        return dense(triple_products([Gamma(shape)], total_degree(1, 1)))[1, 1, 1]

    np.testing.assert_allclose(jax.jit(jax.jacfwd(skewness))(4.0), -(4.0**-1.5))
