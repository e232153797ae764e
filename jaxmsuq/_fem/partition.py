"""A coarse grid whose elements are blocks of fine cells.

The counts need not divide, so elements differ in size by up to one cell. To run under `vmap`, each
is laid in a *tile* of one common shape, from the tile's low corner, and the rest of the tile is
empty. Elements are numbered in C order.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._linalg.dense import take
from .._linalg.dissection_plan import Closed, box_nodes
from .q1 import corner_offsets


@dataclass(frozen=True)
class Partition:
    """`shape` fine cells in `counts` elements."""

    shape: tuple[int, ...]
    counts: tuple[int, ...]
    closed: Closed | None = None
    """If given, elements on the other sides reach one empty cell past the grid, so that the
    boundary of a block of elements holds no unknown of the grid's own boundary."""

    @property
    def elements(self) -> int:
        return math.prod(self.counts)

    @property
    def node_shape(self) -> tuple[int, ...]:
        """The shape of an array over the coarse nodes."""
        return tuple(count + 1 for count in self.counts)

    @functools.cached_property
    def edges(self) -> tuple[np.ndarray, ...]:
        """Along each axis, the fine node under each coarse node."""
        pairs = zip(self.shape, self.counts, strict=True)
        return tuple((np.arange(count + 1) * size + count // 2) // count for size, count in pairs)

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, ...]:
        """The edges, with the empty cells on open sides."""
        closed = self.closed or ((True, True),) * len(self.shape)
        return tuple(
            np.r_[edges[0] - (not low), edges[1:-1], edges[-1] + (not high)]
            for edges, (low, high) in zip(self.edges, closed, strict=True)
        )

    @functools.cached_property
    def tile(self) -> tuple[int, ...]:
        """The cells of a tile along each axis."""
        return tuple(int(np.diff(bounds).max()) for bounds in self.bounds)

    @property
    def tile_nodes(self) -> int:
        return math.prod(size + 1 for size in self.tile)

    @property
    def extents(self) -> np.ndarray:
        """The cells of each element along each axis, with the empty ones on open sides."""
        sizes = np.meshgrid(*map(np.diff, self.bounds), indexing="ij")
        return np.stack(sizes, axis=-1).reshape(self.elements, -1)

    def cell_tiles(self, cells: Array) -> Array:
        """A cell array, which may have trailing axes, in shape `(elements, *tile, ...)`."""
        return self._tiles(cells, 0)

    def node_tiles(self, nodes: Array) -> Array:
        """The same for a node array. A node between elements is in the tiles of all of them."""
        return self._tiles(nodes, 1)

    def split(
        self, nodes: Float[Array, "*nodes columns"]
    ) -> Float[Array, "elements tile_nodes columns"]:
        """Node arrays as flattened tiles."""
        return self.node_tiles(nodes).reshape(self.elements, self.tile_nodes, nodes.shape[-1])

    def join(self, tiles: Float[Array, "elements tile_nodes ..."]) -> Float[Array, "..."]:
        """The inverse of `split`, for any trailing axes."""
        element, local = jnp.zeros((), jnp.int32), jnp.zeros((), jnp.int32)
        for axis, bounds in enumerate(self.bounds):
            nodes = self._along(axis, np.arange(self.shape[axis] + 1))
            owner = np.minimum(np.searchsorted(bounds, nodes, "right") - 1, self.counts[axis] - 1)
            element = element * self.counts[axis] + owner.astype(np.int32)
            local = local * (self.tile[axis] + 1) + (nodes - bounds[owner]).astype(np.int32)
        rows = tiles.reshape(self.elements * self.tile_nodes, *tiles.shape[2:])
        return take(rows, element * self.tile_nodes + local)

    def hats(self) -> tuple[Float[Array, "nodes coarse_nodes"], ...]:
        """Along each axis, the coarse hat functions at the fine nodes."""
        positions = [np.interp(np.arange(e[-1] + 1), e, np.arange(len(e))) for e in self.edges]
        return tuple(
            jnp.maximum(0.0, 1 - abs(jnp.subtract(position[:, None], np.arange(count + 1)[None])))
            for position, count in zip(positions, self.counts, strict=True)
        )

    def hat_tiles(self) -> Float[Array, "elements *tile_nodes corners"]:
        """On each element, the hats of its corners."""
        dimension = len(self.shape)
        parities = box_nodes(self.counts).reshape(*self.node_shape, 1, dimension) % 2
        # Hats whose nodes have the same parities do not overlap, so one array holds them all.
        classes = (parities == corner_offsets(dimension)).all(axis=-1).astype(float)
        tiles = self.node_tiles(prolong(self.hats(), jnp.asarray(classes)))
        first = box_nodes(np.subtract(self.counts, 1)) % 2 @ 2 ** np.arange(dimension)[::-1]
        order = (first[:, None] ^ np.arange(2**dimension)).reshape(
            -1, *(1,) * dimension, 2**dimension
        )
        return jnp.take_along_axis(tiles, order, axis=-1)

    def nearby_nodes(self, layers: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The flat coarse nodes of each element and `layers` rings around it, and which exist."""
        offsets = box_nodes(2 * np.array(layers) + 1) - layers
        return _shifted(self.counts, offsets, self.node_shape)

    def nearby_elements(self, layers: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The same for elements: each element's patch, in C order."""
        return _shifted(self.counts, box_nodes(2 * np.array(layers)) - layers, self.counts)

    def _along(self, axis: int, line: np.ndarray) -> np.ndarray:
        return line.reshape([-1 if a == axis else 1 for a in range(len(self.shape))])

    def _tiles(self, array: Array, extra: int) -> Array:
        dimension = len(self.shape)
        index, exists = jnp.zeros((), jnp.int32), jnp.ones((), bool)
        for axis, bounds in enumerate(self.bounds):
            size = self.shape[axis] + extra
            line = bounds[:-1, None] + np.arange(self.tile[axis] + extra)
            real = (line >= 0) & (line < np.minimum(bounds[1:, None] + extra, size))
            shape = [1] * (2 * dimension)
            shape[axis], shape[dimension + axis] = line.shape
            index = index * size + np.clip(line, 0, size - 1).reshape(shape).astype(np.int32)
            exists = exists & real.reshape(shape)
        trailing = array.shape[dimension:]
        tiles = take(array.reshape(math.prod(array.shape[:dimension]), *trailing), index)
        tiles = jnp.where(
            exists.reshape(exists.shape + (1,) * len(trailing)), tiles, array.dtype.type(0)
        )
        return tiles.reshape(self.elements, *tiles.shape[dimension:])


def coarse_counts(coarse: int | tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """A method's `coarse` argument as the elements along each axis of `shape` cells."""
    counts = (coarse,) * len(shape) if isinstance(coarse, int) else coarse
    if len(counts) != len(shape) or np.greater(counts, shape).any():
        raise ValueError(
            f"coarse must have one count for each axis, and none above the grid's {shape} cells, "
            f"got {coarse}"
        )
    return counts


def prolong(matrices: Sequence[Array], array: Array) -> Array:
    """Apply one matrix along each leading axis. With `Partition.hats`, that interpolates."""
    for axis, matrix in enumerate(matrices):
        array = jnp.moveaxis(jnp.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _shifted(
    counts: tuple[int, ...], offsets: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices in `shape` of each element's index plus each offset, moved inside if need be."""
    shifted = box_nodes(np.subtract(counts, 1))[:, None] + offsets
    flat = np.ravel_multi_index(tuple(np.moveaxis(shifted, -1, 0)), shape, mode="clip")
    return flat.astype(np.int32), ((shifted >= 0) & (shifted < shape)).all(axis=-1)
