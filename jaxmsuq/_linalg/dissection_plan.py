"""The order in which nested dissection merges the cells of a grid and eliminates its nodes.

A plan depends on shapes alone. Each level joins a small block of neighbouring boxes. The nodes of
the joined box are its *front*: those that no other box shares are eliminated, and the rest are
kept for the next level. All boxes of a level are alike, so a level is one batch of dense blocks.
The grid is padded with empty cells to counts that the merges divide.

Boxes are stored in *tree order*, in which the children of a box are adjacent.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]
Closed = tuple[tuple[bool, bool], ...]
"""For the low and the high side of each axis, whether all its nodes are known to be zero."""

_WIDE_MERGE = 128
"""Two axes merge at once if the children have no more nodes than this, to compile fewer levels."""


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
    """The coordinates of the front's nodes in their box: first the eliminated, then the kept,
    and within each those that more children hold."""
    eliminated: int
    positions: np.ndarray
    """For each child and each node of the front, its place among the child's nodes, or -1."""
    child_nodes: int

    @property
    def boxes(self) -> int:
        return len(self.origins)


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
        return sum(level.boxes * level.eliminated * len(level.front) for level in self.levels)

    @property
    def working_floats(self) -> int:
        """The most that is held at once while factorizing, the result included."""
        largest = max(level.boxes * len(level.front) ** 2 for level in self.levels)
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
    nodes = shared_nodes(cell, counts) if cell else box_nodes(extent)
    steps: list[tuple[Any, ...]] = []
    while not steps or any(radices):
        block = _next_block(radices, extent, len(nodes))
        remaining = tuple(math.prod(axis) for axis in radices)
        front, eliminated, positions = _merge(nodes, extent, block, remaining, closed)
        steps.append((block, extent * block, front, eliminated, positions, len(nodes)))
        nodes, extent = front[eliminated:], extent * block
    levels, origins = [], np.zeros((1, len(counts)), int)
    for block, extent, *merge in steps[::-1]:
        levels.append(Level(block, tuple(extent.tolist()), origins, *merge))
        offsets = box_nodes(np.array(block) - 1) * (extent // block)
        origins = (origins[:, None] + offsets).reshape(-1, len(counts))
    return Plan(counts, padded, cell, tuple(levels[::-1]))


def box_nodes(extent: Shape | np.ndarray) -> np.ndarray:
    """The coordinates of all nodes of a box, in C order."""
    return np.indices([size + 1 for size in extent]).reshape(len(extent), -1).T


def shared_nodes(extent: Shape, counts: Shape) -> np.ndarray:
    """The nodes of a box that its neighbours can share, in an array of `counts` such boxes."""
    nodes = box_nodes(extent)
    return nodes[_is_shared(nodes, np.array(extent), counts)]


def _is_shared(nodes: np.ndarray, extent: np.ndarray, counts: Shape) -> np.ndarray:
    return (((nodes == 0) | (nodes == extent)) & (np.array(counts) > 1)).any(axis=1)


def _next_block(radices: list[list[int]], extent: np.ndarray, child_nodes: int) -> Shape:
    """Take the next merge off `radices`: along the box's shortest axes."""
    axes = sorted((a for a, left in enumerate(radices) if left), key=lambda a: (extent[a], -a))
    block = [1] * len(radices)
    for axis in axes[:2]:
        wide = child_nodes * math.prod(block) * radices[axis][0] > _WIDE_MERGE
        if axis == axes[0] or not (wide or extent[axis] >= extent[axes[0]] * block[axes[0]]):
            block[axis] = radices[axis].pop(0)
    return tuple(block)


def _merge(
    nodes: np.ndarray, extent: np.ndarray, block: Shape, remaining: Shape, closed: Closed
) -> tuple[np.ndarray, int, np.ndarray]:
    placed = (box_nodes(np.array(block) - 1) * extent)[:, None] + nodes
    union, place = np.unique(placed.reshape(-1, len(block)), axis=0, return_inverse=True)
    positions = np.full((len(placed), len(union)), -1)
    np.put_along_axis(positions, place.reshape(placed.shape[:2]), np.arange(len(nodes)), axis=1)
    low, high = (np.array(closed) & (np.array(remaining) == 1)[:, None]).T
    dropped = (((union == 0) & low) | ((union == extent * block) & high)).any(axis=1)
    shared = _is_shared(union, extent * block, remaining)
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
