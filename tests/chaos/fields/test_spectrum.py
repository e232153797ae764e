import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._chaos.fields.spectrum import leading_modes

VALUES = np.array([5.0, 3.0, 3.0, 3.0, 1.0, 1.0, 0.0, 0.0])
TIEBREAK, PROBE = np.random.default_rng(0).random((2, 1, 8))


@jax.jit
def four_modes(matrix):
    return leading_modes(matrix[None], 4, TIEBREAK, PROBE)


def random_problem(seed):
    random = np.random.default_rng(seed)
    vectors, _ = np.linalg.qr(random.normal(size=(8, 8)))
    noise = random.normal(size=(8, 8))
    return vectors * VALUES @ vectors.T, noise + noise.T


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_change_the_vectors_of_a_repeated_eigenvalue(seed):
    matrix, noise = random_problem(seed)
    vectors = np.asarray(four_modes(matrix).vectors)
    np.testing.assert_allclose(vectors @ matrix, VALUES[:4, None] * vectors, atol=1e-12)
    np.testing.assert_allclose(vectors @ vectors.T, np.diag(VALUES[:4]), atol=1e-12)
    np.testing.assert_allclose(four_modes(matrix + 1e-15 * noise).vectors, vectors, atol=1e-10)


def test_the_truncated_matrix_has_two_derivatives_where_an_eigenvalue_splits():
    matrix, direction = random_problem(0)

    def truncated(step):
        vectors = four_modes(matrix + step * direction).vectors
        return vectors.T @ vectors

    def reference(step):
        values, vectors = np.linalg.eigh(matrix + step * direction)
        return vectors[:, 4:] * values[4:] @ vectors[:, 4:].T

    def slope(step):
        return jax.jvp(truncated, (step,), (jnp.ones(()),))[1]

    first, second = jax.jit(lambda step: jax.jvp(slope, (step,), (jnp.ones(()),)))(0.0)
    low, middle, high = map(reference, (-1e-4, 0, 1e-4))
    np.testing.assert_allclose(first, (high - low) / 2e-4, atol=1e-5)
    np.testing.assert_allclose(second, (high - 2 * middle + low) / 1e-8, atol=1e-4)
