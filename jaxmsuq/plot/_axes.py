"""The axes to draw on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

PANEL = (5.0, 3.8)
"""The size of one panel, in inches."""


def as_axes(name: str, given: Axes | Sequence[Axes] | None, count: int = 1) -> list[Axes]:
    """The user's `count` axes, or a row of new ones."""
    if given is None:
        from matplotlib import pyplot  # It picks a backend, which given axes do not need.

        size = (count * PANEL[0], PANEL[1])
        given = pyplot.subplots(1, count, figsize=size, layout="compressed")[1]
    axes: list[Any] = list(np.ravel(np.asarray(given, object)))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"{name} must be {count} matplotlib Axes, got {given!r}")
    return axes
