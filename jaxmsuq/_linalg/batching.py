"""Mapping a function over many items in bounded memory."""

import functools
import operator
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from .._checks import runs_eagerly
from .._progress import progress_bar
from .devices import across_devices, device_count
from .resuming import Entry

BATCH_FLOATS = 2**22
"""The float64 values that one batch may work on: about the size of a processor's cache."""
_UPDATED_AT_ONCE = 8
RECORD_EVERY = 20.0
"""The seconds between the checkpoints of a long loop."""

BatchMap = Callable[[Callable[[Any], Any], Any, float], Any]
"""`map_on_devices`, or `update_in_batches` with its first two arguments given."""


def batch_size(count: int, floats_per_item: float) -> int:
    """The size of equal batches that cover `count` items within `BATCH_FLOATS`."""
    largest = max(1, int(BATCH_FLOATS // max(floats_per_item, 1)))
    batches = -(-count // largest)
    return -(-count // batches)


def step_size(count: int, floats_per_item: float) -> int:
    """The same for a step that gives each device one such batch."""
    devices = device_count()
    return min(count, devices * batch_size(-(-count // devices), floats_per_item))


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


def map_with_progress(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Any,
    floats_per_item: float,
    description: str,
) -> Any:
    """`map_in_batches` of `function(shared, item)` over an array, by `fold`."""
    count = len(items)
    size = step_size(count, floats_per_item)
    shapes = _result_shapes(function, shared, items[:size])
    results = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)
    firsts = np.minimum(np.arange(0, count, size), count - size)
    return fold(_store_batch, results, (function, shared, items, size), firsts, description)


@functools.partial(jax.jit, static_argnums=0)
def _run_batch(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    run = jax.checkpoint(jax.vmap(function, (None, 0)))
    return across_devices(run, shared, batch)


_result_shapes = _run_batch.eval_shape


def _store_batch(results: Any, shared: tuple[Any, ...], first: jax.Array) -> Any:
    function, common, items, size = shared
    batch = _run_batch(function, common, jax.lax.dynamic_slice_in_dim(items, first, size))
    store = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
    return jax.tree.map(store, results, batch)


def fold(
    step: Callable[[Any, Any, Any], Any], total: Any, shared: Any, items: Any, description: str
) -> Any:
    """Run `total = step(total, shared, item)` for the items along a leading axis, in place.

    Outside a transformation that is a Python loop, which can show progress and be resumed.
    `step` is compiled once for each set of shapes, so it should not be a fresh closure. What in
    `shared` is not an array is static.
    """
    arrays, static = eqx.partition(shared, eqx.is_array)
    leaves, structure = jax.tree.flatten(static)
    fixed = (step, tuple(leaves), structure)
    if not runs_eagerly(total, arrays, items):
        return jax.lax.scan(lambda t, item: (_step(fixed, t, arrays, item), None), total, items)[0]
    items = jax.tree.map(np.asarray, items)
    count, entry = len(jax.tree.leaves(items)[0]), Entry(step, shared, items, total)
    done, total = entry.read(lambda: (0, total)) or (0, total)
    with progress_bar(description, "steps", count - int(done)) as bar:
        recorded = time.monotonic()
        for index in range(int(done), count):
            item = jax.tree.map(operator.itemgetter(index), items)
            total = jax.block_until_ready(_step_in_place(fixed, total, arrays, item))
            if index + 1 == count or time.monotonic() - recorded > RECORD_EVERY:
                entry.write((np.array(index + 1), total))
                recorded = time.monotonic()
            bar.update()
    return total


def _step(fixed: tuple[Any, ...], total: Any, arrays: Any, item: Any) -> Any:
    step, leaves, structure = fixed
    return step(total, eqx.combine(arrays, structure.unflatten(leaves)), item)


_step_in_place = jax.jit(_step, static_argnums=0, donate_argnums=1)
