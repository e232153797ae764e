"""Array helpers that keep concrete work on the host, where a new shape costs no compilation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .._checks import as_floats, is_concrete

AnyArray = Array | np.ndarray
"""A NumPy array if everything it depends on is concrete, and a traced JAX array otherwise."""


def namespace(*trees: Any) -> Any:
    """`numpy` if every leaf is concrete, and `jax.numpy` otherwise."""
    return np if is_concrete(trees) else jnp


def on_host(value: Any) -> Any:
    """`value` as a NumPy array, unless it is traced."""
    return value if isinstance(value, jax.core.Tracer) else np.asarray(value)


def host_floats(name: str, value: Any) -> Any:
    """`as_floats`, but a concrete result is a NumPy array, and one given as such stays put."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return value.astype(float, copy=False)
    return on_host(as_floats(name, value))


def frozen(array: np.ndarray) -> np.ndarray:
    """`array`, made read-only so that it can be cached and shared."""
    array.setflags(write=False)
    return array


def ragged_range(
    counts: Int[np.ndarray, " groups"],
) -> tuple[Int[np.ndarray, " total"], Int[np.ndarray, " total"]]:
    """All pairs `(group, place)` with `place < counts[group]`, as two arrays."""
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def nonzero_entries(
    rows: Int[np.ndarray, "rows columns"],
) -> tuple[Int[np.ndarray, "rows width"], Int[np.ndarray, "rows width"]]:
    """The columns and the values of each row's nonzero entries, both padded with zeros."""
    found = np.divmod(np.flatnonzero(rows != 0), rows.shape[1])
    counts = np.bincount(found[0], minlength=len(rows))
    columns, values = np.zeros((2, len(rows), int(counts.max(initial=1))), int)
    places = ragged_range(counts)
    columns[places], values[places] = found[1], rows[found]
    return columns, values


def unique_rows(
    rows: Int[np.ndarray, "rows columns"],
) -> tuple[Int[np.ndarray, "distinct columns"], Int[np.ndarray, " rows"]]:
    """The distinct rows in lexicographic order, and the place of each row among them."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    places = np.empty(len(rows), int)
    places[order] = np.cumsum(first) - 1
    return ordered[first], places
