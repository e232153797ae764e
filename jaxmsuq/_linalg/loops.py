"""Long loops over independent steps.

Outside a transformation they run in Python, where they can show progress, be resumed, and give each
core a step of its own. Inside one they are a `scan`.
"""

import functools
import operator
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._checks import runs_eagerly
from .._progress import progress_bar
from .batching import step_size
from .devices import across_devices
from .resuming import Entry
from .threads import map_ahead

RECORD_EVERY = 20.0
"""The seconds between checkpoints."""


def fold(
    work: Callable[[Any, Any], Any],
    add: Callable[[Any, Any], Any],
    total: Any,
    shared: Any,
    items: Any,
    floats_per_item: float,
    description: str,
) -> Any:
    """Run `total = add(total, work(shared, item))` for the items along a leading axis, in place.

    Both functions are compiled once for each set of shapes, so neither should be a fresh closure.
    What in `shared` is not an array is static.
    """
    arrays, static = eqx.partition(shared, eqx.is_array)
    leaves, structure = jax.tree.flatten(static)
    run = functools.partial(_work, (work, tuple(leaves), structure), arrays)
    if not runs_eagerly(total, arrays, items):
        return jax.lax.scan(lambda total, item: (add(total, run(item)), None), total, items)[0]
    items = jax.tree.map(np.asarray, items)
    count, entry = len(jax.tree.leaves(items)[0]), Entry(work, add, shared, items, total)
    done, total = entry.read((0, total)) or (0, total)
    left = [jax.tree.map(operator.itemgetter(index), items) for index in range(int(done), count)]
    with progress_bar(description, "steps", len(left)) as bar:
        recorded = time.monotonic()
        for index, result in enumerate(map_ahead(run, left, floats_per_item), int(done) + 1):
            total = jax.block_until_ready(_add_in_place(add, total, result))
            if index == count or time.monotonic() - recorded > RECORD_EVERY:
                entry.write((np.array(index), total))
                recorded = time.monotonic()
            bar.update()
    return total


def map_with_progress(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Any,
    floats_per_item: float,
    description: str,
) -> Any:
    """`function(shared, item)` for each row of an array, in batches that devices share."""
    count = len(items)
    size = step_size(count, floats_per_item)
    shapes = _run_batch.eval_shape(function, shared, items[:size])
    results = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)
    firsts = np.minimum(np.arange(0, count, size), count - size)
    job = (function, shared, items, size)
    return fold(_batch_from, _store, results, job, firsts, size * floats_per_item, description)


@functools.partial(jax.jit, static_argnums=0)
def _work(fixed: tuple[Any, ...], arrays: Any, item: Any) -> Any:
    work, leaves, structure = fixed
    return work(eqx.combine(arrays, structure.unflatten(leaves)), item)


@functools.partial(jax.jit, static_argnums=0, donate_argnums=1)
def _add_in_place(add: Callable[[Any, Any], Any], total: Any, result: Any) -> Any:
    return add(total, result)


@functools.partial(jax.jit, static_argnums=0)
def _run_batch(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    return across_devices(jax.checkpoint(jax.vmap(function, (None, 0))), shared, batch)


def _batch_from(job: tuple[Any, ...], first: jax.Array) -> tuple[jax.Array, Any]:
    function, shared, items, size = job
    return first, _run_batch(function, shared, jax.lax.dynamic_slice_in_dim(items, first, size))


def _store(results: Any, result: tuple[jax.Array, Any]) -> Any:
    first, batch = result
    store = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
    return jax.tree.map(store, results, batch)
