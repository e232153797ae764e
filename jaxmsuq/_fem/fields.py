"""Reading fields that users give as numbers, arrays or functions, and fields at points."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._checks import as_finite, as_floats, is_concrete
from .grid import Grid, active_cells
from .q1 import corner_offsets, spread

FieldLike = ArrayLike | Callable[..., ArrayLike]
"""A number, an array, or a function of the coordinates."""

_SLACK = 1e-9
"""How far, in cells, rounding may move a point out of the domain."""


def sample_at_nodes(name: str, function: Callable[..., Any], grid: Grid) -> Float[Array, "*nodes"]:
    """`function` of the node coordinates, as a node array."""
    values = as_floats(f"the result of the function given as {name}", function(*grid.nodes()))
    if values.shape not in ((), grid.node_shape):
        raise ValueError(
            f"the function given as {name} must return a number or an array of the nodes' shape "
            f"{grid.node_shape}, got shape {values.shape}"
        )
    return values if values.ndim else jnp.broadcast_to(values, grid.node_shape)


def active_nodes(grid: Grid) -> Bool[Array, "*nodes"]:
    """The nodes that touch an active cell."""
    return spread(active_cells(grid)) > 0


def as_points(value: Any) -> Float[Array, "..."]:
    """Coordinates whose grid is not known yet."""
    points = as_finite("points", value)
    if points.size == 0:
        raise ValueError(f"points must hold at least one point, got shape {points.shape}")
    return points


def checked_points(name: str, points: Array, grid: Grid) -> Float[Array, "... axes"]:
    """`points` with a last axis of coordinates, all in the active part of `grid`."""
    if grid.dimension == 1 and (points.ndim < 2 or points.shape[-1] != 1):
        points = points[..., None]
    if points.shape[-1:] != (grid.dimension,):
        raise ValueError(
            f"the points of {name} need {grid.dimension} coordinates along their last axis, "
            f"got shape {points.shape}"
        )
    if is_concrete(points):
        _refuse_stray_points(name, np.asarray(points).reshape(-1, grid.dimension), grid)
    return points


def point_weights(
    grid: Grid, points: Float[Array, "count axes"]
) -> tuple[Int[Array, "count corners"], Float[Array, "count corners"]]:
    """The flat indices of the nodes around each point, and their Q1 weights: NaN off the grid."""
    shape = np.array([grid.shape])
    scaled = (points - np.array([grid.origin])) / np.array([grid.spacing])
    cell = jnp.clip(jnp.floor(scaled), 0, shape - 1).astype(int)
    local, offsets = (scaled - cell)[:, None], corner_offsets(grid.dimension)[None]
    weights = jnp.where(offsets == 1, local, 1 - local).prod(axis=-1)
    inside = ((scaled >= -_SLACK) & (scaled <= shape + _SLACK)).all(axis=1, keepdims=True)
    nodes = tuple(jnp.moveaxis(cell[:, None] + offsets, -1, 0))
    flat = jnp.ravel_multi_index(nodes, grid.node_shape, mode="clip")
    return flat, jnp.where(inside, weights, jnp.nan)


def _refuse_stray_points(name: str, points: np.ndarray, grid: Grid) -> None:
    def refuse(stray: np.ndarray, where: str) -> None:
        if stray.any():
            index = int(stray.argmax())
            raise ValueError(f"point {index} of {name}, {points[index].tolist()}, lies {where}")

    scaled = (points - grid.origin) / grid.spacing
    box = " x ".join(f"[{o:g}, {o + s:g}]" for o, s in zip(grid.origin, grid.size, strict=True))
    outside = ((scaled < -_SLACK) | (scaled > np.add(grid.shape, _SLACK))).any(axis=1)
    refuse(outside, f"outside the grid, which covers {box}")
    if grid.active is not None and is_concrete(grid.active):
        nudged = scaled[:, None] + _SLACK * (2 * corner_offsets(grid.dimension) - 1)
        cells = np.clip(np.floor(nudged).astype(int), 0, np.subtract(grid.shape, 1))
        touched = np.asarray(grid.active)[tuple(np.moveaxis(cells, -1, 0))]
        refuse(~touched.any(axis=1), "in an inactive cell")
