"""Figures in one style. They bypass pyplot, so they need no display and leave no global state."""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

_DOTS_PER_INCH = 100


@dataclass(frozen=True)
class Picture:
    """A finished figure, which a notebook shows."""

    png: bytes = field(repr=False)

    def _repr_png_(self) -> bytes:
        return self.png


def render(figure: Figure) -> Picture:
    """A PNG of 256 colours, which takes a third of the room in a saved notebook."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_DOTS_PER_INCH)
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(small, format="png", optimize=True)
    return Picture(small.getvalue())


def panels(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (4.8, 3.6)
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `size` is that of one panel, in inches."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Finish a plot of curves: its labels, a grid, and a legend if any curve has a name."""
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def show_field(axes: Axes, values: ArrayLike, title: str, signed: bool = False) -> None:
    """Draw an `[x, y]` array on the unit square. `signed` centres the colours on zero."""
    array = np.asarray(values)
    limit = np.abs(array).max() or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {}
    image = axes.imshow(array.T, origin="lower", extent=(0, 1, 0, 1), **colours)
    axes.set(xlabel="$x$", ylabel="$y$", title=title)
    axes.figure.colorbar(image, ax=axes)
