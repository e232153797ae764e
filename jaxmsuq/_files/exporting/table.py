"""CSV: a column for each array, and a row for each of its entries."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from ..._fem.grid import Grid
from .fields import Field, coordinates, require_distinct

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 2**14


def write_csv(path: Path, grid: Grid, fields: list[Field]) -> None:
    first = fields[0]
    for field in fields:
        if field.values.shape != first.values.shape:
            raise ValueError(
                f"the columns of a .csv file must have one shape, but {first.name!r} has "
                f"{first.values.shape} and {field.name!r} has {field.values.shape}. Write two files"
            )
    columns = [*_positions(grid, fields).items(), *((name, values) for name, values, _ in fields)]
    names = [name for name, _ in columns]
    require_distinct(names)
    texts = [*names, *(text for _, v in columns if v.dtype.kind == "U" for text in v.flat)]
    # Without a byte-order mark, spreadsheets misread all but ASCII.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_as_text, names))
        for start in range(0, first.values.size, _ROWS_AT_ONCE):
            parts = (_cells(values.flat[start : start + _ROWS_AT_ONCE]) for _, values in columns)
            writer.writerows(zip(*parts, strict=True))


def _positions(grid: Grid, fields: list[Field]) -> dict[str, np.ndarray]:
    """Each entry's coordinates on the grid, and its index along any other axes."""
    shape, places = fields[0].values.shape, {field.place for field in fields}
    place = places.pop() if len(places) == 1 else None
    spatial = dict(zip("xyz", coordinates(grid, place).values(), strict=False)) if place else {}
    others = shape[: len(shape) - len(spatial)]
    labels = ["index"] if len(others) == 1 else [f"index{axis}" for axis in range(len(others))]
    lines = dict(zip(labels, map(np.arange, others), strict=True)) | spatial
    return dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij", copy=False), strict=True))


def _cells(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "U":
        return [_as_text(text) for text in values.tolist()]
    return (values.astype(int) if values.dtype == bool else values).tolist()


def _as_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky else text
