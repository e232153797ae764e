"""Inverses of batches of general matrices."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .dense import one_at_a_time

_SMALL = 16


def invert(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The inverse, with row pivoting. It carries no derivative.

    An unknown whose row is all zero is taken to be absent, and gets a one on the diagonal.
    """
    if not matrix.size:
        return matrix
    matrix, size = lax.stop_gradient(matrix), matrix.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(size, dtype=bool), matrix.shape)
    matrix = jnp.where(identity & (matrix == 0).all(axis=-1, keepdims=True), 1.0, matrix)
    stack = matrix.reshape(math.prod(matrix.shape[:-2]), size, size)
    return (_gauss_jordan if size <= _SMALL else _by_lapack)(stack).reshape(matrix.shape)


def _gauss_jordan(stack: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    """Reduce `[matrix, identity]`, with the batch last so that vector instructions run along it."""
    size = stack.shape[-1]
    rows = jnp.arange(size)[:, None, None]

    def step(j: Array, work: Array) -> Array:
        column = lax.dynamic_slice_in_dim(work, j, 1, 1)
        best = jnp.where(rows >= j, abs(column), -1.0).argmax(axis=0, keepdims=True)
        pivot = jnp.where(rows == best, work, 0.0).sum(axis=0, keepdims=True)
        work = jnp.where(rows == best, lax.dynamic_slice_in_dim(work, j, 1), work)
        pivot = pivot / lax.dynamic_slice_in_dim(pivot, j, 1, 1)
        return jnp.where(rows == j, pivot, work - lax.dynamic_slice_in_dim(work, j, 1, 1) * pivot)

    both = jnp.concatenate([stack, jnp.broadcast_to(jnp.eye(size), stack.shape)], axis=2)
    return lax.fori_loop(0, size, step, both.transpose(1, 2, 0))[:, size:].transpose(2, 0, 1)


_by_lapack = one_at_a_time(jnp.linalg.inv)
