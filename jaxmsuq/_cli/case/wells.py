"""`[[wells]]` and `[[probes]]`: named places."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._checks import as_finite
from ..._fem import q1
from ..._fem.fields import checked_points
from ..._fem.grid import Grid, active_cells
from .tables import Table


class Place(NamedTuple):
    """One point, or one in each active layer of a column."""

    name: str
    points: Float[np.ndarray, "points axes"]

    def nodes(self, grid: Grid) -> Bool[np.ndarray, "*nodes"]:
        """The corners of the cells that hold its points."""
        cells = np.zeros(grid.shape, bool)
        cells[tuple(_cells(self.points, grid).T)] = True
        return np.asarray(q1.spread(jnp.asarray(cells))) > 0


class Well(NamedTuple):
    """It has a total rate, or else a fixed pressure."""

    place: Place
    rate: float | None
    pressure: float | None


def read_well(table: Table, grid: Grid) -> Well:
    table.allow("name", "at", "cell", "rate", "pressure").one_of("rate", "pressure")
    rate, pressure = (table.get(key, float, None) for key in ("rate", "pressure"))
    return Well(_read_place(table, grid, columns=True), rate, pressure)


def read_probe(table: Table, grid: Grid) -> Place:
    return _read_place(table.allow("name", "at", "cell"), grid, columns=False)


def _read_place(table: Table, grid: Grid, columns: bool) -> Place:
    key, name = table.one_of("at", "cell"), table.get("name", str)
    with table.blamed():
        given = np.asarray(as_finite(key, table.get(key, list)))
    counts = (2, 3) if columns and grid.dimension == 3 else (grid.dimension,)
    if given.ndim != 1 or len(given) not in counts:
        raise table.error(f"{key} must list {' or '.join(map(str, counts))} numbers, got {given}")
    origin, spacing, axes = np.array(grid.origin), np.array(grid.spacing), slice(len(given))
    if key == "cell":
        if ((given % 1 != 0) | (given < 1) | (given > grid.shape[axes])).any():
            raise table.error(f"cell counts from 1 up to {grid.shape}, got {table.get(key)}")
        given = origin[axes] + (given - 0.5) * spacing[axes]
    points = given[None]
    if len(given) < grid.dimension:
        depths = origin[2] + (np.arange(grid.shape[2]) + 0.5) * spacing[2]
        points = np.c_[points.repeat(len(depths), 0), depths]
    with table.blamed():
        checked_points(name, jnp.asarray(points), Grid(grid.shape, grid.size, grid.origin))
    points = points[np.asarray(active_cells(grid))[tuple(_cells(points, grid).T)]]
    if not len(points):
        raise table.error(f"{name!r} is in no active cell")
    return Place(name, points)


def _cells(points: np.ndarray, grid: Grid) -> Int[np.ndarray, "points axes"]:
    cells = np.floor((points - grid.origin) / grid.spacing).astype(int)
    return cells.clip(0, np.subtract(grid.shape, 1))
