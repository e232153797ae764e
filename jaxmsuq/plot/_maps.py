"""Arrays on a grid: a curve in 1D, a map in 2D, and a map of one section in 3D."""

import numbers
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.ticker import MaxNLocator

from .._checks import as_floats
from .._fem.fields import active_nodes
from .._fem.grid import Grid, active_cells, as_grid
from .._methods.cluster.model import ClusterModel
from .._methods.multiscale import inspection
from .._problem.ensemble import as_index
from .._problem.model import Model
from .._problem.solution import Solution
from ._axes import as_axes

Section = tuple[str, int]
_THINNEST = 4
"""A map whose sides differ by more than this factor is stretched."""
_BOTH_SIGNS = 0.02
"""The share of the largest value that the other sign must reach for colours centred on zero."""


def field(
    grid: Grid,
    values: ArrayLike,
    ax: Axes | None = None,
    *,
    section: Section | None = None,
    log: bool = False,
    title: str = "",
    **style: Any,
) -> Axes:
    """Draw a cell or node array. Inactive cells stay blank.

    Args:
        grid: The grid that the array lies on.
        values: Such as a coefficient, `u.quantile(0.9)` or a sensitivity map.
        ax: Where to draw.
        section: In 3D, an axis and a cell's index along it, such as `("z", 0)`. `None` is the
            middle layer. Node values are taken through the centres of those cells.
        log: Whether the scale is logarithmic.
        title: Shown above the plot.
        style: Passed to `imshow`, such as `cmap` and `vmax`, or in 1D to the curve.
    """
    array, active = _masked(grid, values), np.asarray(active_cells(grid))
    if log and np.any(array <= 0):
        raise ValueError(f"log=True needs positive values, got {np.nanmin(array):g}")
    across, cell = _as_section(section, grid)
    if across is not None:
        layers = [cell] if array.shape == grid.shape else [cell, cell + 1]
        array, active = array.take(layers, across).mean(across), active.take(cell, across)
        position = grid.origin[across] + (cell + 0.5) * grid.spacing[across]
        title += f"{', ' * bool(title)}{'xyz'[across]} = {position:g}"
    (ax,) = as_axes("ax", ax)
    ax.set_title(title)
    if grid.dimension == 1:
        return _curve(ax, grid, array, log, style)
    return _map(ax, grid, across, _pixels(array, active), _colours(array, log, style))


def statistics(
    grid: Grid,
    solution: Solution,
    axes: Sequence[Axes] | None = None,
    *,
    section: Section | None = None,
) -> list[Axes]:
    """Draw the mean and the standard deviation of a solution on two axes, as `field` does."""
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, got a {type(solution).__name__}")
    mean, std = _masked(grid, solution.mean), _masked(grid, solution.std)
    left, right = as_axes("axes", axes, 2)
    style: dict[str, Any] = {"cmap": "magma"} if grid.dimension > 1 else {}
    return [
        field(grid, mean, left, section=section, title="Mean"),
        field(grid, std, right, section=section, title="Standard deviation", **style),
    ]


def basis_function(
    model: Model,
    node: int | Sequence[int],
    ax: Axes | None = None,
    *,
    polynomial: int = 0,
    section: Section | None = None,
) -> Axes:
    """Draw a function of a `Multiscale` basis: its mean, or its std if `polynomial` is not 0.

    The arguments are those of `jaxmsuq.basis_function` and of `field`.
    """
    function = inspection.basis_function(model, node, polynomial)
    name, values = ("std", function.std) if polynomial else ("mean", function.mean)
    title = f"Basis function {node}: {name}"
    return field(model.grid, values, ax, section=section, title=title)


def clusters(
    model: Model, realization: int = 0, ax: Axes | None = None, *, section: Section | None = None
) -> Axes:
    """Colour each cell by one realization's cluster around the nearest coarse node.

    Clusters are numbered separately around each node.
    """
    if not isinstance(model, ClusterModel):
        raise ValueError(f"model must be from ClusterMultiscale, got a {type(model).__name__}")
    grid, count = model.grid, model.basis.modes.shape[2]
    labels = np.asarray(model.labels)[int(as_index(realization, len(model.labels)))]
    pairs = zip(grid.shape, labels.shape, strict=True)
    nearest = [np.rint((np.arange(n) + 0.5) * (k - 1) / n).astype(int) for n, k in pairs]
    style: dict[str, Any] = {}
    if grid.dimension > 1:
        style = {"cmap": matplotlib.colormaps["turbo"].resampled(count), "vmin": -0.5}
        style["vmax"] = count - 0.5
    title = f"Clusters of realization {realization}"
    ax = field(grid, labels[np.ix_(*nearest)], ax, section=section, title=title, **style)
    bar: Any = ax.images[-1].colorbar if ax.images else None
    (bar.ax if bar else ax).yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def _masked(grid: Grid, values: Any) -> np.ndarray:
    as_grid(grid)
    if isinstance(values, Solution):
        raise ValueError(
            "values must be an array, such as u.mean. plot.statistics takes a Solution"
        )
    array = np.asarray(as_floats("values", values))
    if array.shape not in (grid.shape, grid.node_shape):
        raise ValueError(
            f"values must be a cell array of shape {grid.shape} or a node array of shape "
            f"{grid.node_shape}, got shape {array.shape}"
        )
    used = active_cells(grid) if array.shape == grid.shape else active_nodes(grid)
    return np.where(used, array, np.nan)


def _as_section(section: Any, grid: Grid) -> tuple[int | None, int]:
    """The axis that the section lies across, if any, and its cell."""
    if section is None:
        return (2, grid.shape[2] // 2) if grid.dimension == 3 else (None, 0)
    if grid.dimension < 3:
        raise ValueError(f"section needs a 3D grid, got a {grid.dimension}D one")
    sizes = dict(zip("xyz", grid.shape, strict=True))
    match section:
        case (str(name), numbers.Integral() as cell) if 0 <= int(cell) < sizes.get(name, 0):
            return "xyz".index(name), int(cell)
    raise ValueError(
        f'section must be an axis and a cell of {grid.shape}, such as ("z", 0), got {section!r}'
    )


def _curve(ax: Axes, grid: Grid, values: np.ndarray, log: bool, style: dict[str, Any]) -> Axes:
    nodes = grid.origin[0] + np.linspace(0, grid.size[0], grid.node_shape[0])
    if values.shape == grid.shape:
        ax.stairs(values, nodes, baseline=None, **style)
    else:  # A point inside each cell breaks the line across an inactive one.
        middles = np.where(active_cells(grid), (values[1:] + values[:-1]) / 2, np.nan)
        places = np.arange(1, len(nodes))
        points = np.insert(nodes, places, (nodes[1:] + nodes[:-1]) / 2)
        ax.plot(points, np.insert(values, places, middles), **style)
    ax.set(xlabel="x", yscale="log" if log else "linear")
    return ax


def _pixels(values: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Cells as they are. Nodes are interpolated at a few points in each cell."""
    count = 1 if values.shape == active.shape else int(np.clip(400 // max(active.shape), 1, 8))
    shares = (np.arange(count) + 0.5) / count
    for _ in range(0 if values.shape == active.shape else 2):
        parts = [(1 - share) * values[:-1] + share * values[1:] for share in shares]
        values = np.stack(parts, axis=1).reshape(-1, values.shape[1]).T
    return np.where(active.repeat(count, 0).repeat(count, 1), values, np.nan)


def _colours(values: np.ndarray, log: bool, style: dict[str, Any]) -> dict[str, Any]:
    if log:
        return {"norm": LogNorm(style.pop("vmin", None), style.pop("vmax", None)), **style}
    known = values[np.isfinite(values)]
    reaches = sorted((known.max(initial=0.0), -known.min(initial=0.0)))
    if reaches[0] > _BOTH_SIGNS * reaches[1] and not {"vmin", "vmax"} & style.keys():
        return {"cmap": "RdBu_r", "norm": CenteredNorm(), **style}
    return style


def _map(
    ax: Axes, grid: Grid, across: int | None, pixels: np.ndarray, style: dict[str, Any]
) -> Axes:
    shown = [axis for axis in range(grid.dimension) if axis != across]
    (left, bottom), (width, height) = (np.take(part, shown) for part in (grid.origin, grid.size))
    aspect = "equal" if 1 / _THINNEST <= width / height <= _THINNEST else "auto"
    extent = (left, left + width, bottom, bottom + height)
    placing: dict[str, Any] = {
        "origin": "lower",
        "extent": extent,
        "aspect": aspect,
        "interpolation": "nearest",
    }
    image = ax.imshow(pixels.T, **(placing | style))
    ax.set(xlabel="xyz"[shown[0]], ylabel="xyz"[shown[1]])
    ax.figure.colorbar(image, ax=ax)
    return ax
