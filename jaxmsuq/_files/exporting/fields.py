"""The named arrays that an export holds."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._checks import is_concrete
from ..._fem.fields import active_nodes
from ..._fem.grid import Grid
from ..._problem.solution import Solution

Place = Literal["nodes", "cells"]
_STATISTICS = ("mean", "std", "standard_error")
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""Characters that XML has no way to hold."""


class Field(NamedTuple):
    name: str
    values: np.ndarray
    place: Place | None
    """What its last axes run over, or `None` for an observed quantity."""


def collect(grid: Grid, results: Any) -> list[Field]:
    """The arrays of `results`, with NaN outside the active cells."""
    if not is_concrete(grid):
        raise ValueError("grid is being traced. Call export outside jit, vmap and grad")
    if isinstance(results, Mapping):
        named = [_checked_name(name) for name in results]
        pairs = [pair for name in named for pair in _arrays(name, results[name])]
    else:
        pairs = list(_arrays(None, results))
    if not pairs:
        raise ValueError("solution is an empty dictionary, so there is nothing to export")
    fields = [_located(grid, *pair) for pair in pairs]
    require_distinct([field.name for field in fields])
    return fields


def require_distinct(names: list[str]) -> None:
    if repeated := [name for place, name in enumerate(names) if name in names[:place]]:
        raise ValueError(f"two arrays would be written as {repeated[0]!r}. Rename one")


def with_mask(grid: Grid, fields: list[Field]) -> list[Field]:
    """The fields and, if the grid has one, its mask as `active`."""
    if grid.active is None or any(field.name == "active" for field in fields):
        return fields
    return [*fields, Field("active", np.asarray(grid.active), "cells")]


def coordinates(grid: Grid, place: Place) -> dict[str, np.ndarray]:
    """The positions along each axis: `x` for the nodes, and `x_cell` for the cell centres."""
    suffix, extra, shift = ("", 1, 0.0) if place == "nodes" else ("_cell", 0, 0.5)
    axes = zip("xyz", grid.origin, grid.size, grid.shape, strict=False)
    return {
        axis + suffix: origin + size * ((np.arange(count + extra) + shift) / count)
        for axis, origin, size, count in axes
    }


def require_numbers(fields: list[Field]) -> None:
    if text := [field.name for field in fields if field.values.dtype.kind == "U"]:
        raise ValueError(f"{text[0]!r} holds text, which only a .csv file takes")


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or _UNWRITABLE.search(name):
        raise ValueError(f"a name must be text without control characters, got {name!r}")
    return name


def _arrays(name: str | None, result: Any) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each name, its values, and whether they are those of a solution."""
    label = "solution" if name is None else repr(name)
    if not is_concrete(result):
        raise ValueError(f"{label} is being traced. Call export outside jit, vmap and grad")
    if not isinstance(result, Solution):
        yield name or "values", _as_array(label, result), False
        return
    if not np.all(result.converged):
        raise ValueError(f"{label} comes from a solve that failed, and holds only NaN")
    for statistic in _STATISTICS:
        if (values := getattr(result, statistic, None)) is not None:
            yield f"{name}_{statistic}" if name else statistic, np.asarray(values), True


def _as_array(label: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufU" or not array.size:
        raise ValueError(
            f"{label} must be a Solution or an array of real numbers, got {type(value).__name__}"
        )
    return array


def _located(grid: Grid, name: str, values: np.ndarray, solved: bool) -> Field:
    """Shapes tell where values lie. A solution is never on the cells of a line: that is a probe."""
    trailing = values.shape[-grid.dimension :]
    place: Place | None = None
    if trailing == grid.node_shape:
        place = "nodes"
    elif trailing == grid.shape and not (solved and grid.dimension == 1):
        place = "cells"
    if values.dtype.kind == "f":
        values = values.astype(float, copy=False)
    if place and grid.active is not None and values.dtype.kind == "f":
        active = active_nodes(grid) if place == "nodes" else grid.active
        values = np.where(np.asarray(active), values, np.nan)
    return Field(name, values, place)
