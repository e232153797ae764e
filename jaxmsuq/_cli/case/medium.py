"""`[grid]`, `[coefficient]`, `[[boundary]]` and `[[sources]]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._chaos.fields.karhunen_loeve import karhunen_loeve
from ..._chaos.fields.matern import Matern
from ..._chaos.variables import Normal
from ..._checks import refuse_where
from ..._fem.conditions import Condition, Dirichlet, Neumann, Robin
from ..._fem.grid import Grid
from ..._files.reading.field import read_field
from ..._problem.coefficients import LogAffine
from ..._problem.ensemble import Ensemble
from .tables import Table

_FILE_KEYS = ("file", "name", "axes", "decimal")
_CONDITIONS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "dirichlet": (Dirichlet, ("value", "on")),
    "neumann": (Neumann, ("flux", "on")),
    "robin": (Robin, ("coefficient", "value", "on")),
}


def read_grid(table: Table) -> Grid:
    table.allow("shape", "size", "origin", "active")
    with table.blamed():
        grid = Grid(table.get("shape"), **table.picked("size", "origin"))
    if "active" not in table.entries:
        return grid
    mask = table.table("active").allow(*_FILE_KEYS)
    with mask.blamed():
        return Grid(grid.shape, grid.size, grid.origin, abs(_read_file(mask, grid.shape)) > 0)


def read_rock(table: Table, grid: Grid) -> np.ndarray:
    """The values that `[coefficient]` names: one cell array, or a stack of them."""
    table.allow("value", *_FILE_KEYS, "scale", "weights", "anisotropy", "log_normal")
    table.table("log_normal").allow("sigma", "length", "smoothness", "modes")
    values = _read_values(table, grid)
    if "scale" in table.entries:
        base = {"ln": np.e, "log10": 10.0}[table.choice("scale", ("ln", "log10"))]
        with np.errstate(over="ignore"):
            values = base**values
    stacked = values.ndim > grid.dimension
    if "weights" in table.entries and not stacked:
        raise table.error('weights needs several realizations, such as file = "PERM_*.INC"')
    if "log_normal" in table.entries and stacked:
        raise table.error("log_normal multiplies one field, but file names several realizations")
    return values


def as_field(table: Table, grid: Grid, rock: np.ndarray) -> tuple[Any, str]:
    """The coefficient, and what the summary says of it."""
    if rock.ndim > grid.dimension:
        return Ensemble(rock, table.get("weights", list, None)), f"{len(rock)} realizations"
    if "log_normal" not in table.entries:
        return rock, "not random"
    median = np.where(True if grid.active is None else grid.active, rock, 1.0)
    refuse_where(~(median > 0), median, "the median must be positive", "cell")
    random = table.table("log_normal")
    with random.blamed():
        covariance = Matern(
            random.get("sigma"), random.get("length"), **random.picked("smoothness")
        )
        expansion = karhunen_loeve(grid, covariance, random.get("modes"))
    modes, share = len(expansion.terms), float(expansion.captured)
    words = f"log-normal, in {modes} modes that hold {share:.0%} of the logarithm's variance"
    return LogAffine(np.log(median), expansion.terms, [Normal()] * modes), words


def read_condition(table: Table) -> Condition:
    table.allow("type", "on", "value", "flux", "coefficient")
    kind, keys = _CONDITIONS[table.choice("type", _CONDITIONS)]
    table.allow("type", *keys)
    with table.blamed():
        return kind(*(table.get(key, object if key == "on" else float) for key in keys))


def read_source(table: Table, grid: Grid) -> Any:
    values = _read_values(table.allow("value", *_FILE_KEYS), grid)
    return Ensemble(values) if values.ndim > grid.dimension else values


def _read_values(table: Table, grid: Grid) -> np.ndarray:
    if table.one_of("value", "file") == "file":
        with table.blamed():
            return _read_file(table, grid.shape).astype(float)
    if unused := table.picked(*_FILE_KEYS):
        raise table.error(f"{next(iter(unused))} describes a file, but value is given")
    return np.full(grid.shape, float(table.get("value", float)))


def _read_file(table: Table, shape: Sequence[int]) -> np.ndarray:
    return read_field(table.path("file"), shape, **table.picked("name", "axes", "decimal"))
