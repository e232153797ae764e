"""Tables with one line for each cell and one named column for each field."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from .layout import from_grid, from_list
from .request import Request, pick

_POSITION = re.compile(r"([xyzijk])([ _]?(location|coord(inate)?|index|cell))?( ?[(\[].*[)\]])?")


def from_columns(
    names: Sequence[str], column: Callable[[int], np.ndarray], request: Request
) -> np.ndarray:
    """The wanted column, placed by the columns of positions if there are any."""
    positions = position_columns(names)
    fields = [name for place, name in enumerate(names) if name and place not in positions]

    def read(name: str) -> np.ndarray:
        values = column(names.index(name))
        if not positions:
            return from_list(values, request)
        return _placed(values, [column(place) for place in positions], request)

    return pick(fields, request.name, read)


def position_columns(names: Sequence[str]) -> list[int]:
    """The columns x, y, z or else i, j, k, as far as they go and leave a column of values."""
    matches = [_POSITION.fullmatch(name.casefold()) for name in names]
    letters = [match[1] if match else None for match in matches]
    for axes in ("xyz", "xy", "xz", "ijk", "ij", "x"):
        if set(axes) <= set(letters) and len(axes) < sum(map(bool, names)):
            return [letters.index(axis) for axis in axes]
    return []


def _placed(values: np.ndarray, positions: list[np.ndarray], request: Request) -> np.ndarray:
    """Lines in any order, which must give every cell of an evenly spaced grid once."""
    if not np.isfinite(positions).all():
        raise ValueError("one of its positions is missing")
    lines, indices = zip(*(np.unique(axis, return_inverse=True) for axis in positions), strict=True)
    shape = tuple(len(line) for line in lines)
    cells = sum(index * math.prod(shape[:axis]) for axis, index in enumerate(indices))
    if not len(values) == math.prod(shape) == len(np.unique(cells)):
        raise ValueError(
            f"its positions span a grid of shape {shape}, and its {len(values):,} lines do not "
            "give each cell of that exactly once"
        )
    for steps in map(np.diff, lines):
        if len(steps) and steps.max() > 1.1 * steps.min():
            raise ValueError(
                f"its positions are from {steps.min():g} to {steps.max():g} apart along one axis, "
                "and a grid has equal cells"
            )
    if request.axes is not None:
        raise ValueError("its columns of positions fix the axes, so leave axes out")
    return from_grid(values[np.argsort(cells)], shape, request)
