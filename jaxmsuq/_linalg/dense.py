"""Gathers, loops and program boundaries, in the forms that XLA runs fastest."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
"""Indexing options that spare every entry a bounds check."""


def take(array: Array, index: Array | np.ndarray, axis: int = 0) -> Array:
    """`array` at indices known to be in bounds, along one axis."""
    return array.at[(slice(None),) * axis + (index,)].get(**IN_BOUNDS)


def take_each(arrays: Array, index: Array) -> Array:
    """Each array at its own indices, or all at the same ones along a leading axis of one."""
    return jax.vmap(take)(arrays, jnp.broadcast_to(index, (len(arrays), *index.shape[1:])))


def one_at_a_time(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Apply a function of one matrix to each in a batch in turn, under `vmap` too.

    jaxlib splits a batched LAPACK call over XLA's threads and waits for them, so two such calls
    that do not depend on each other can deadlock.
    """

    @jax.custom_batching.custom_vmap
    def mapped(matrices: Array) -> Any:
        batch = matrices.shape[:-2]
        results = lax.map(function, matrices.reshape(math.prod(batch), *matrices.shape[-2:]))
        return jax.tree.map(lambda leaf: leaf.reshape((*batch, *leaf.shape[1:])), results)

    @mapped.def_vmap
    def _(size: int, batched: list[bool], matrices: Array) -> tuple[Any, Any]:
        results = mapped(matrices)
        return results, jax.tree.map(lambda _: batched[0], results)

    return mapped


def unfused(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which XLA may not fuse with the operations around it.

    On a CPU, fusing one gather into the next recomputes the first for every entry of the second,
    which triples the time of a factorization. Optimization barriers are removed before fusion, but
    a branch on one is kept. Only the speed depends on that.
    """
    compiled = jax.jit(function)
    shapes = compiled.eval_shape(*arguments)

    def never(*_: Any) -> Any:
        # Not `lax.empty`, which `vmap` always batches, and with it all that follows.
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return lax.cond(lax.optimization_barrier(True), compiled, never, *arguments)
