"""Telling whether the geometry in an Eclipse file is a box of equal cells."""

import numpy as np

from .layout import Shape

_SLACK = 1e-2
"""The share of a cell by which rounding in a file may move a corner."""


def corner_point_flaw(pillars: np.ndarray, depths: np.ndarray, shape: Shape) -> str | None:
    """What COORD and ZCORN have that a box has not. The box may be turned about the vertical."""
    nx, ny, nz = shape
    top, bottom = np.moveaxis(pillars.reshape(ny + 1, nx + 1, 2, 3)[..., :2], 2, 0)
    along_x, along_y = (top[0, -1] - top[0, 0]) / nx, (top[-1, 0] - top[0, 0]) / ny
    widths = np.hypot(*along_x), np.hypot(*along_y)
    if _differ(top, bottom, min(widths)):
        return "its pillars lean"
    rows, columns = np.indices((ny + 1, nx + 1))[..., None]
    if _differ(top, top[0, 0] + columns * along_x + rows * along_y, min(widths)):
        return "its pillars are unevenly spaced"
    if _differ(along_x @ along_y, 0.0, widths[0] * widths[1]):
        return "its rows and columns are not at right angles"
    faces = depths.reshape(nz, 2, -1)
    thickness = (faces[-1, 1, 0] - faces[0, 0, 0]) / nz
    levels = faces[0, 0, 0] + thickness * (np.arange(nz)[:, None] + np.arange(2))
    if any(_differ(extreme, levels, abs(thickness)) for extreme in (faces.min(2), faces.max(2))):
        return "its layers are not level and equally thick"
    return None


def spacing_flaw(name: str, values: np.ndarray) -> str | None:
    """Whether the sizes of cells, or the depths of the top ones, vary."""
    given = values[~np.isnan(values)]
    slack = 1e-6 if name == "TOPS" else _SLACK
    if given.size and np.ptp(given) > slack * np.abs(given).max():
        return f"{name} goes from {given.min():g} to {given.max():g}"
    return None


def _differ(first: np.ndarray, second: np.ndarray | float, scale: float) -> bool:
    return not np.abs(first - second).max() <= _SLACK * scale
