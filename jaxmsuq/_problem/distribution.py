"""Quantiles and exceedance probabilities of a random array, from samples.

In factored form, sample `s` is `functions[s] @ modes`, and all samples of all entries are never
held at once.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import as_floats, is_concrete, refuse_where
from .._linalg.batching import batch_size, map_in_batches


def as_probabilities(q: ArrayLike) -> Array:
    """The levels of quantiles."""
    levels = as_floats("q", q)
    if is_concrete(levels):
        values = np.asarray(levels)
        refuse_where(~((values >= 0) & (values <= 1)), values, "q must be between 0 and 1")
    return levels


def as_thresholds(threshold: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Thresholds broadcast against an array of `shape`. Further leading axes stay in front."""
    limits = as_floats("threshold", threshold)
    if is_concrete(limits):
        refuse_where(np.isnan(limits), limits, "threshold must be a number")
    try:
        full = np.broadcast_shapes(limits.shape, shape)
    except ValueError:
        full = None
    if full is None or full[len(full) - len(shape) :] != shape:
        raise ValueError(f"threshold must broadcast against {shape}, got shape {limits.shape}")
    return jnp.broadcast_to(limits, full)


def column_quantiles(values: Float[Array, "samples *shape"], q: Array) -> Array:
    """Quantiles of equally likely samples, each taken to sit in the middle of its probability."""
    levels = _levels(q, len(values))
    if is_concrete(values, levels):  # NumPy sorts twenty times faster than XLA.
        rows = np.sort(np.moveaxis(np.asarray(values), 0, -1))
        result = jax.device_put(np.quantile(rows, np.ravel(levels), axis=-1))
    else:
        result = jnp.quantile(
            values, jnp.where((q >= 0) & (q <= 1), levels, jnp.nan).ravel(), axis=0
        )
    return result.reshape(q.shape + values.shape[1:])


def sample_quantiles(
    functions: Float[Array, "samples functions"], modes: Float[Array, "functions *shape"], q: Array
) -> Array:
    """The same for samples in factored form."""
    count, entries = len(functions), modes.reshape(len(modes), -1).T
    if is_concrete(functions, entries, q):
        size, table = batch_size(len(entries), count), np.asarray(functions).T
        batches = np.split(np.asarray(entries), range(size, len(entries), size))
        parts = [column_quantiles((batch @ table).T, q) for batch in batches]
        result = jax.device_put(np.concatenate(parts, axis=-1))
    else:
        rows = map_in_batches(lambda row: column_quantiles(functions @ row, q), entries, count)
        result = jnp.moveaxis(rows, 0, -1)
    return result.reshape(q.shape + modes.shape[1:])


def weighted_quantiles(
    values: Float[Array, "samples *shape"], weights: Float[Array, " samples"], q: Array
) -> Array:
    """`column_quantiles` for samples with these probabilities."""
    if is_concrete(weights) and np.ptp(np.asarray(weights)) == 0:
        return column_quantiles(values, q)
    return _weighted_quantiles(values, weights, q)


@jax.jit
def _weighted_quantiles(values: Array, weights: Array, q: Array) -> Array:
    def quantiles(row: Array) -> Array:
        # A sample without weight becomes a copy of the largest, beyond the last level.
        order = jnp.argsort(jnp.where(weights > 0, row, jnp.inf))
        shares, largest = weights[order], jnp.where(weights > 0, row, -jnp.inf).max()
        middles = jnp.where(shares > 0, shares.cumsum() - shares / 2, 2.0)
        return jnp.interp(q.ravel(), middles, jnp.where(shares > 0, row[order], largest))

    rows = map_in_batches(quantiles, values.reshape(len(values), -1).T, 4 * len(values))
    valid = ((q >= 0) & (q <= 1)).reshape(-1, 1)
    return jnp.where(valid, rows.T, jnp.nan).reshape(q.shape + values.shape[1:])


def _levels(q: Array, count: int) -> Array:
    """The levels that give those quantiles where the first sample is at 0 and the last at 1."""
    return jnp.clip((q * count - 0.5) / max(count - 1, 1), 0, 1)


@jax.jit
def sample_exceedance(
    functions: Float[Array, "samples functions"],
    modes: Float[Array, "functions *shape"],
    thresholds: Float[Array, "..."],
) -> Array:
    """The share of equally likely samples above each threshold."""

    def share(entry: tuple[Array, Array]) -> Array:
        row, limits = entry
        above = (functions @ row)[None] > limits[:, None]
        return above.mean(axis=1, dtype=float) + 0 * row[0]  # NaN stays NaN.

    size = math.prod(modes.shape[1:])
    entries = (modes.reshape(-1, size).T, thresholds.reshape(-1, size).T)
    floats = len(functions) * entries[1].shape[1]
    return map_in_batches(share, entries, floats).T.reshape(thresholds.shape)
