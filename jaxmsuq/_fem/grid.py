"""The structured grid.

Arrays are indexed `[x, y, z]`. Cell `i` lies between nodes `i` and `i + 1` along every axis. The
corners of a cell, like every flattened array, are in C order: the last axis varies fastest.
"""

import math
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._checks import as_count, as_finite, as_mask, is_concrete, refuse_where, require_x64, shown


@final
class Grid(eqx.Module):
    """A box of equal cells in 1, 2 or 3 dimensions.

    Args:
        shape: The number of cells along each axis.
        size: The length of the box: one number, or one per axis.
        origin: The box's lowest corner: one number, or one per axis.
        active: A boolean cell array. Cells where it is false are not part of the domain.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    size: tuple[float, ...] = eqx.field(static=True)
    origin: tuple[float, ...] = eqx.field(static=True)
    active: Bool[Array, "*cells"] | None

    def __init__(
        self,
        shape: int | Sequence[int],
        size: float | Sequence[float] = 1.0,
        origin: float | Sequence[float] = 0.0,
        active: ArrayLike | None = None,
    ) -> None:
        require_x64()
        counts = shape if isinstance(shape, Sequence | np.ndarray) else (shape,)
        if not 1 <= len(counts) <= 3:
            raise ValueError(f"shape must have 1, 2 or 3 entries, got {shape!r}")
        self.shape = tuple(as_count("each entry of shape", count) for count in counts)
        self.size = _per_axis("size", size, len(counts))
        refuse_where(np.array(self.size) <= 0, np.array(self.size), "size must be positive")
        self.origin = _per_axis("origin", origin, len(counts))
        self.active = None if active is None else as_mask("active", active, self.shape)
        if self.active is not None and is_concrete(self.active) and not np.asarray(active).any():
            raise ValueError("active must be true in at least one cell")

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def node_shape(self) -> tuple[int, ...]:
        """The shape of a node array."""
        return tuple(count + 1 for count in self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The length of a cell along each axis."""
        return tuple(size / count for size, count in zip(self.size, self.shape, strict=True))

    def cell_centers(self) -> tuple[Float[Array, "*cells"], ...]:
        """The coordinates of the cell centres: one cell array per axis."""
        return self._coordinates([np.arange(count) + 0.5 for count in self.shape])

    def nodes(self) -> tuple[Float[Array, "*nodes"], ...]:
        """The coordinates of the nodes: one node array per axis."""
        return self._coordinates([np.arange(count) for count in self.node_shape])

    def _coordinates(self, steps: list[np.ndarray]) -> tuple[Array, ...]:
        axes = zip(self.origin, self.size, self.shape, steps, strict=True)
        lines = [origin + size * (step / count) for origin, size, count, step in axes]
        return tuple(jnp.meshgrid(*lines, indexing="ij"))


def as_grid(value: object) -> Grid:
    """`value`, which must be a grid."""
    if not isinstance(value, Grid):
        raise ValueError(f"grid must be a Grid, got {shown(value)}")
    return value


def active_cells(grid: Grid) -> Bool[Array, "*cells"]:
    """The grid's mask, also where it was given none."""
    return jnp.ones(grid.shape, bool) if grid.active is None else grid.active


def cell_volume(grid: Grid) -> float:
    return math.prod(grid.spacing)


def _per_axis(name: str, value: float | Sequence[float], dimension: int) -> tuple[float, ...]:
    if not is_concrete(value):
        raise ValueError(f"{name} cannot be traced: a grid's geometry is fixed at compile time")
    array = np.asarray(as_finite(name, value))
    if array.shape not in ((), (dimension,)):
        raise ValueError(f"{name} must be a number or have {dimension} entries, got {value!r}")
    return tuple(float(entry) for entry in np.broadcast_to(array, dimension))
