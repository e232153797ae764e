"""Inverse Cholesky factors of batches of matrices."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .dense import one_at_a_time

_SMALL = 12
"""Up to this size, a call to LAPACK takes longer than the work."""
_BLOCK, _LARGE = 31, 300
"""Above the first size BLAS wakes its own threads, which then spin and slow XLA's. That pays only
above the second."""


def inverse_cholesky(
    matrix: Float[Array, "*batch n n"], shift: float = 0.0
) -> Float[Array, "*batch n n"]:
    """The inverse of the Cholesky factor, so that later solves are matrix products.

    An unknown whose diagonal entry is zero is taken to be absent, and gets a one. Other diagonal
    entries grow by the share `shift`. A matrix that is not positive definite gives NaN.
    """
    if not matrix.size:
        return matrix
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=bool), matrix.shape)
    return _invert(jnp.where(identity, jnp.where(matrix == 0, 1.0, matrix * (1 + shift)), matrix))


@jax.custom_jvp
def _invert(matrix: Array) -> Array:
    size = matrix.shape[-1]
    if size <= _SMALL:
        return _by_rows(matrix)
    return _by_blocks(matrix) if _BLOCK < size <= _LARGE else _by_lapack(matrix)


@_invert.defjvp
def _invert_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = _invert(*primals)
    change = inverse @ (tangents[0] + tangents[0].mT) @ inverse.mT
    return inverse, -(jnp.tril(change) + jnp.tril(change, -1)) @ inverse / 4


def _by_rows(matrix: Array) -> Array:
    """After step `j`, the first `j + 1` columns hold the inverse and the rest what is left."""
    size = matrix.shape[-1]
    columns = np.arange(size, dtype=np.int32).reshape((1,) * (matrix.ndim - 1) + (size,))
    rows = columns.swapaxes(-1, -2)

    def step(j: Array, work: Array) -> Array:
        row, column = (lax.dynamic_slice_in_dim(work, j, 1, axis) for axis in (-2, -1))
        scale = 1 / jnp.sqrt(lax.dynamic_slice_in_dim(row, j, 1, -1))
        shares = jnp.where(rows > j, -column * scale, rows == j)
        kept = (rows < j) | ((rows > j) & (columns != j))
        return kept.astype(work.dtype) * work + shares * (jnp.where(columns == j, 1.0, row) * scale)

    return jnp.tril(lax.fori_loop(np.int32(0), np.int32(size), step, matrix))


def _by_blocks(matrix: Array) -> Array:
    """The same steps on blocks of rows, after padding with the identity."""
    size = matrix.shape[-1]
    steps = -(-size // _BLOCK)
    width = -(-size // steps)
    work = jnp.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, steps * width - size)] * 2)
    rows, columns = (lax.broadcasted_iota(int, work.shape, work.ndim - k) for k in (2, 1))

    def step(j: Array, work: Array) -> Array:
        first = j * width
        row = lax.dynamic_slice_in_dim(work, first, width, -2)
        inverse = _by_lapack(lax.dynamic_slice_in_dim(row, first, width, -1))
        own, later = columns // width == j, columns[..., :width, :] >= first + width
        unit = columns[..., :width, :] == first + rows[..., :width, :]
        row = inverse @ jnp.where(own[..., :width, :], unit, row)
        work = jnp.where(own & (rows >= first), 0.0, work) - jnp.where(later, row, 0.0).mT @ row
        return lax.dynamic_update_slice_in_dim(work, jnp.where(later, 0.0, row), first, -2)

    work = jnp.where((rows == columns) & (rows >= size), 1.0, work)
    return lax.fori_loop(0, steps, step, work)[..., :size, :size]


@one_at_a_time
def _by_lapack(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, jnp.eye(len(matrix)), left_side=True, lower=True)
