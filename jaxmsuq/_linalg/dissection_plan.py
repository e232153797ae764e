"""The order in which nested dissection merges the cells of a grid and eliminates its nodes.

A plan depends on shapes alone. Each level joins a small block of neighbouring boxes. The nodes of
the joined box are its *front*: those that no other box shares are eliminated, and the rest are
kept for the next level. All fronts of a level have one size, so it is one batch of dense blocks.
The grid is padded with empty cells to counts that the merges divide.

Boxes are stored in *tree order*, in which the children of a box are adjacent.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

Shape = tuple[int, ...]
Closed = tuple[tuple[bool, bool], ...]
"""For the low and the high side of each axis, whether all its nodes are known to be zero."""

_WIDE_MERGE = 128
"""Two axes merge at once if the children have no more nodes than this, to compile fewer levels."""
_FEW_BOXES = 32
"""A level of no more boxes lays out each front on its own. Where every box touches one of two like
sides of the grid, their nodes then need not be carried further."""


@dataclass(frozen=True, eq=False)
class Level:
    """One round of merges."""

    block: Shape
    """The number of children along each axis."""
    extent: Shape
    """The size of a merged box, in node spacings."""
    origins: np.ndarray
    """The lowest corner of each merged box."""
    front: np.ndarray
    """For each box, or for one that stands for all, the coordinates of its front's nodes: first
    the eliminated, then the kept, and within each those that more children hold."""
    eliminated: int
    positions: np.ndarray
    """Likewise, for each child and node of the front, its place among the child's nodes, or -1."""
    child_nodes: int

    @property
    def boxes(self) -> int:
        return len(self.origins)

    @property
    def size(self) -> int:
        """The nodes of a front."""
        return self.front.shape[1]


@dataclass(frozen=True, eq=False)
class Plan:
    """The levels for one grid. Plans are cached, and compare by identity."""

    counts: Shape
    padded: Shape
    cell: Shape | None
    levels: tuple[Level, ...]

    @property
    def unknowns(self) -> int:
        """The length of a vector of loads or values."""
        if self.cell is None:
            return math.prod(count + 1 for count in self.padded)
        return len(self._skeleton)

    def number(self, nodes: np.ndarray) -> np.ndarray:
        """The places in such a vector of nodes, whose coordinates are along the last axis."""
        flat = self._flatten(nodes)
        return (flat if self.cell is None else np.searchsorted(self._skeleton, flat)).astype("i4")

    def cell_nodes(self, counts: Shape) -> np.ndarray:
        """The coordinates of each cell's nodes, for the first `counts` cells in C order."""
        assert self.cell is not None
        corners = box_nodes(np.array(counts) - 1) * self.cell
        return corners[:, None] + shared_nodes(self.cell, self.counts)

    @functools.cached_property
    def _skeleton(self) -> np.ndarray:
        return np.unique(self._flatten(self.cell_nodes(self.padded)))

    def _flatten(self, nodes: np.ndarray) -> np.ndarray:
        shape = np.multiply(self.padded, self.cell or 1) + 1
        return nodes @ np.cumprod([1, *shape[:0:-1]])[::-1]

    @property
    def factor_floats(self) -> int:
        """The size of a factorization."""
        return sum(level.boxes * level.eliminated * level.size for level in self.levels)

    @property
    def working_floats(self) -> int:
        """The most that is held at once while factorizing, the result included."""
        largest = max(level.boxes * level.size**2 for level in self.levels)
        return self.factor_floats + 3 * largest

    def tree_order(self) -> tuple[Shape, Shape]:
        """A shape that splits the axes of the padded cells, and its transposition to tree order."""
        digits = [digit for level in self.levels[::-1] for digit in enumerate(level.block)]
        digits = [(axis, size) for axis, size in digits if size > 1]
        by_axis = sorted(range(len(digits)), key=lambda i: digits[i][0])
        return tuple(digits[i][1] for i in by_axis), tuple(np.argsort(by_axis).tolist())


@functools.cache
def plan_dissection(counts: Shape, closed: Closed, cell: Shape | None = None) -> Plan:
    """Plan the elimination of a grid of `counts` cells.

    A cell's nodes are its corners. With `cell`, it is instead a box of that many node spacings
    whose interior is already eliminated, and its nodes are `shared_nodes(cell, counts)`.
    """
    radices = [_radices(count, len(counts)) for count in counts]
    padded = tuple(math.prod(axis) for axis in radices)
    extent = np.array(cell or (1,) * len(counts))
    nodes, whole = (
        (shared_nodes(cell, counts) if cell else box_nodes(extent))[None],
        extent * padded,
    )
    blocks, levels = _blocks(radices, extent), []
    for block, origins in zip(blocks, _origins(blocks, whole), strict=True):
        extent = extent * block
        levels.append(level := _level(nodes, block, extent, origins, whole, np.array(closed)))
        nodes = level.front[:, level.eliminated :]
    return Plan(counts, padded, cell, tuple(levels))


def box_nodes(extent: Shape | np.ndarray) -> np.ndarray:
    """The coordinates of all nodes of a box, in C order."""
    return np.indices([size + 1 for size in extent]).reshape(len(extent), -1).T


def shared_nodes(extent: Shape, counts: Shape) -> np.ndarray:
    """The nodes of a box that its neighbours can share, in an array of `counts` such boxes."""
    nodes = box_nodes(extent)
    return nodes[_on_sides(nodes, np.array(extent), np.greater(counts, 1)[:, None])]


def _on_sides(nodes: np.ndarray, extent: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Which nodes of a box lie on one of its `sides`, a mask of axes by low and high."""
    return (np.stack([nodes == 0, nodes == extent], axis=-1) & sides).any(axis=(1, 2))


def _blocks(radices: list[list[int]], extent: np.ndarray) -> list[Shape]:
    """Use up `radices`. Each merge is along the box's shortest axes."""
    blocks: list[Shape] = []
    while not blocks or any(radices):
        split = np.array([bool(left) for left in radices])
        nodes = math.prod(extent + 1) - math.prod(extent + 1 - 2 * split)
        axes = sorted(np.flatnonzero(split), key=lambda axis: (extent[axis], -axis))
        block = [1] * len(radices)
        for axis in axes[:2]:
            wide = nodes * math.prod(block) * radices[axis][0] > _WIDE_MERGE
            if axis == axes[0] or not (wide or extent[axis] >= extent[axes[0]] * block[axes[0]]):
                block[axis] = radices[axis].pop(0)
        blocks.append(tuple(block))
        extent = extent * block
    return blocks


def _origins(blocks: list[Shape], extent: np.ndarray) -> list[np.ndarray]:
    """For each level, the lowest corners of its boxes in tree order."""
    origins = [np.zeros((1, len(extent)), int)]
    for block in blocks[:0:-1]:
        extent = extent // block
        offsets = box_nodes(np.array(block) - 1) * extent
        origins.append((origins[-1][:, None] + offsets).reshape(-1, len(extent)))
    return origins[::-1]


def _level(
    nodes: np.ndarray,
    block: Shape,
    extent: np.ndarray,
    origins: np.ndarray,
    whole: np.ndarray,
    closed: np.ndarray,
) -> Level:
    """Merge children that keep `nodes` into boxes of `extent`, in a grid of extent `whole`."""
    halved = (2 * extent == whole) & (closed[:, 0] == closed[:, 1]) & (len(origins) <= _FEW_BOXES)
    own = origins if halved.any() or len(nodes) > 1 else origins[:1]
    outer = np.stack([own == 0, own + extent == whole], -1) & (halved | (extent == whole))[:, None]
    offsets = box_nodes(np.array(block) - 1)[:, None] * (extent // block)
    children = np.broadcast_to(nodes, (len(own) * len(offsets), *nodes.shape[1:]))
    placed = children.reshape(len(own), len(offsets), *nodes.shape[1:]) + offsets
    merges = [_merge(*box, extent, closed) for box in zip(placed, outer, strict=True)]
    fronts, eliminated, positions = map(np.array, zip(*merges, strict=True))
    size = tuple(extent.tolist())
    return Level(block, size, origins, fronts, int(eliminated[0]), positions, nodes.shape[1])


def _merge(
    placed: np.ndarray, outer: np.ndarray, extent: np.ndarray, closed: np.ndarray
) -> tuple[np.ndarray, int, np.ndarray]:
    """One front, from the nodes of each child and the box's sides that are the grid's own."""
    union, place = np.unique(placed.reshape(-1, len(extent)), axis=0, return_inverse=True)
    positions = np.full((len(placed), len(union)), -1)
    np.put_along_axis(positions, place.reshape(placed.shape[:2]), np.arange(placed.shape[1]), 1)
    dropped, shared = (_on_sides(union, extent, sides) for sides in (outer & closed, ~outer))
    order = np.lexsort((-(positions >= 0).sum(axis=0), shared))
    order = order[~dropped[order]]
    return union[order], int((~shared[order]).sum()), positions[:, order]


def _radices(count: int, dimension: int) -> list[int]:
    """The numbers of boxes to merge in turn along an axis, with the least padding."""
    if count == 1:
        return []
    if dimension == 1:  # Fronts do not grow, so few wide merges are best.
        depth = math.ceil(math.log(count, 8) - 1e-9)
        return [math.ceil(count ** (1 / depth) - 1e-9)] * depth
    starts = ([4], [3], [5], [2], [7], [3, 3], [5, 3])
    options = [
        start + [2] * next(k for k in itertools.count() if math.prod(start) << k >= count)
        for start in starts
    ]
    return min(options, key=math.prod)
