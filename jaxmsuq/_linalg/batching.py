"""Mapping a function over many items in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

BATCH_FLOATS = 2**22
"""The float64 values that one batch may work on: about the size of a processor's cache."""


def batch_size(count: int, floats_per_item: float) -> int:
    """The size of equal batches that cover `count` items within `BATCH_FLOATS`."""
    largest = max(1, int(BATCH_FLOATS // max(floats_per_item, 1)))
    batches = -(-count // largest)
    return -(-count // batches)


def map_in_batches(function: Callable[[Any], Any], items: Any, floats_per_item: float) -> Any:
    """`jax.vmap(function)(items)`, a batch at a time.

    A ragged last batch is filled with copies of the last item, so `function` is compiled once.
    Reverse mode recomputes each batch instead of keeping its intermediate values.
    """
    count = jax.tree.leaves(items)[0].shape[0]
    size = batch_size(count, floats_per_item)
    if size == count:
        return jax.vmap(function)(items)

    @jax.checkpoint
    def run(batch: jax.Array) -> Any:
        return jax.vmap(function)(jax.tree.map(lambda leaf: jnp.asarray(leaf)[batch], items))

    batches = jnp.minimum(jnp.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    results = jax.lax.map(run, batches)
    return jax.tree.map(lambda leaf: leaf.reshape(batches.size, *leaf.shape[2:])[:count], results)
