"""Mapping a function over many items in bounded memory."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from .devices import across_devices, device_count

BATCH_FLOATS = 2**22
"""The float64 values that one batch may work on: about the size of a processor's cache."""
_UPDATED_AT_ONCE = 8

BatchMap = Callable[[Callable[[Any], Any], Any, float], Any]
"""`map_on_devices`, or `update_in_batches` with its first two arguments given."""


def batch_size(count: int, floats_per_item: float) -> int:
    """The size of equal batches that cover `count` items within `BATCH_FLOATS`."""
    largest = max(1, int(BATCH_FLOATS // max(floats_per_item, 1)))
    batches = -(-count // largest)
    return -(-count // batches)


def step_size(count: int, floats_per_item: float) -> int:
    """The items in a step of a long loop: half a batch for each device, as cores share a cache."""
    devices = device_count()
    return min(count, devices * batch_size(-(-count // devices), 2 * floats_per_item))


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


def map_on_devices(function: Callable[[Any], Any], items: Any, floats_per_item: float) -> Any:
    """`map_in_batches`, with the items split among devices.

    A function that needs other traced arrays must be a `jax.tree_util.Partial` of them.
    """
    run = functools.partial(map_in_batches, floats_per_item=floats_per_item)
    return across_devices(
        run, function if isinstance(function, Partial) else Partial(function), items
    )


def update_in_batches(
    results: Any,
    stale: jax.Array,
    function: Callable[[Any], Any],
    items: Any,
    floats_per_item: float,
) -> Any:
    """Bring the `results` of `map_in_batches` up to date, in time that only `stale` items cost.

    The number of batches is data, so there are no derivatives in reverse mode.
    """
    size = min(batch_size(len(stale), floats_per_item), _UPDATED_AT_ONCE)
    order = jnp.argsort(~stale)

    def update(index: jax.Array, results: Any) -> Any:
        batch = jax.lax.dynamic_slice_in_dim(order, index * size, size)
        fresh = jax.vmap(function)(jax.tree.map(lambda leaf: jnp.asarray(leaf)[batch], items))
        return jax.tree.map(lambda old, new: old.at[batch].set(new), results, fresh)

    return jax.lax.fori_loop(0, -(-stale.sum() // size), update, results)
