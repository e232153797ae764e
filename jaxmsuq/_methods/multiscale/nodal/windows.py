"""The patch `S_r` of each interior coarse node, in a window of the fine grid of one shape."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...._fem import q1
from ...._fem.partition import Partition
from ...._linalg.dissection_plan import box_nodes


class Window(NamedTuple):
    """One patch."""

    cells: Int[Array, "*window"]
    """The flat cell of the grid at each place."""
    inside: Bool[Array, "*window"]
    hats: tuple[Float[Array, "window_nodes near"], ...]
    """Along each axis, the interior hats that may reach the patch."""
    first: Int[Array, " axes"]
    """The coarse node of the first of those."""

    @property
    def free(self) -> Bool[Array, "*window_nodes"]:
        return q1.spread(self.inside) == 2**self.inside.ndim


@dataclass(frozen=True)
class Windows:
    """Patches of the elements that meet an open ball of `radius` elements. `None` is the grid."""

    partition: Partition
    radius: float | None

    @property
    def reach(self) -> int:
        """How many elements a patch extends from its node, at most."""
        most = max(self.partition.counts)
        return most if self.radius is None else min(math.ceil(self.radius), most)

    @functools.cached_property
    def nodes(self) -> Int[np.ndarray, "nodes axes"]:
        """The interior coarse nodes, in C order."""
        return box_nodes(np.subtract(self.partition.counts, 2)) + 1

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """The cells of a window along each axis."""
        return tuple(
            int(
                (
                    edges[np.minimum(np.arange(len(edges)) + 2 * self.reach, len(edges) - 1)]
                    - edges
                ).max()
            )
            for edges in self.partition.edges
        )

    @property
    def near(self) -> tuple[int, ...]:
        """Along each axis, how many interior hats may reach a patch."""
        return tuple(min(2 * self.reach + 1, count - 1) for count in self.partition.counts)

    def __call__(self, node: Int[Array, " axes"]) -> Window:
        partition, distances, hats = self.partition, jnp.zeros(()), []
        first = jnp.clip(node - self.reach, 1, np.subtract(partition.counts, self.near))
        for axis, (line, all_hats) in enumerate(
            zip(self._lines(node, 0), partition.hats(), strict=True)
        ):
            element = jnp.searchsorted(partition.edges[axis], line, "right") - 1
            gap = jnp.maximum(element - node[axis], node[axis] - 1 - element)
            distances = jnp.add.outer(distances, gap**2.0) if axis else gap**2.0
            columns = first[axis] + jnp.arange(self.near[axis])
            hats.append(all_hats[jnp.ix_(self._lines(node, 1)[axis], columns)])
        inside = distances < (np.inf if self.radius is None else self.radius**2)
        return Window(self.flat(node, 0), inside, tuple(hats), first)

    def flat(self, node: Int[Array, " axes"], extra: int) -> Int[Array, "*window"]:
        """The grid's flat index of each cell of a node's window or, with one `extra`, each node."""
        shape = tuple(size + extra for size in self.partition.shape)
        return jnp.ravel_multi_index(jnp.ix_(*self._lines(node, extra)), shape, mode="clip")

    def _lines(self, node: Array, extra: int) -> list[Array]:
        return [
            jnp.minimum(jnp.asarray(edges)[jnp.maximum(place - self.reach, 0)], edges[-1] - size)
            + jnp.arange(size + extra)
            for place, edges, size in zip(node, self.partition.edges, self.shape, strict=True)
        ]
