import jax
import numpy as np
import pytest

from jaxmsuq._linalg.cholesky import inverse_cholesky


def positive_definite(*shape):
    roots = np.random.default_rng(0).normal(size=(*shape, 2 * shape[-1]))
    return roots @ roots.mT


@pytest.mark.parametrize("size", [1, 7, 20, 70, 301])
def test_values_and_derivatives_equal_those_of_lapack(size):
    matrices, direction = (
        positive_definite(2, 3, size),
        positive_definite(3, 2, size).swapaxes(0, 1),
    )

    def plain(matrix):
        return np.linalg.inv(np.linalg.cholesky(matrix))

    value, slope = jax.jit(lambda *pair: jax.jvp(jax.vmap(inverse_cholesky), *pair))(
        (matrices,), (direction,)
    )
    np.testing.assert_allclose(value, plain(matrices), atol=1e-13)
    difference = (plain(matrices + 1e-6 * direction) - plain(matrices - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(slope, difference, atol=1e-8)


@pytest.mark.parametrize("size", [7, 20, 40])
def test_an_indefinite_matrix_gives_nan(size):
    matrix = positive_definite(size)
    matrix[3, 3] *= -1
    assert np.isnan(inverse_cholesky(matrix)[-1, -1])


@pytest.mark.timeout(60, method="thread")
def test_independent_batches_in_one_program_do_not_deadlock():
    matrices = [scale * positive_definite(4, 310) for scale in (1, 4, 9, 16)]
    run = jax.jit(lambda *stacks: [jax.vmap(inverse_cholesky)(stack) for stack in stacks])
    for _ in range(10):
        results = jax.block_until_ready(run(*matrices))
    np.testing.assert_allclose(results[0], 4 * results[3], atol=1e-12)
