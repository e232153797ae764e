"""Stored linear maps from a source's coordinates to the modes of its solution."""

from functools import partial
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem.partition import Partition
from ..._linalg.dense import unfused
from .local_basis import CoarseSystem


@final
class DenseResponse(eqx.Module):
    """The modes for every coordinate, written out."""

    table: Float[Array, "coordinates ..."]

    def __call__(self, coordinates: Array) -> Array:
        flat = self.table.reshape(len(self.table), -1)
        return unfused(jnp.matmul, coordinates.ravel(), flat).reshape(self.table.shape[1:])


@final
class TiledResponse(eqx.Module):
    """The global basis, in a few shapes for each tile."""

    shapes: Float[Array, "tiles tile_nodes shapes"]
    weights: DenseResponse
    """Gives the weight of each shape, in an array of tiles by shapes by modes."""

    def __call__(
        self, hats: Float[Array, "*coarse_nodes"]
    ) -> Float[Array, "tiles tile_nodes modes"]:
        return self.shapes @ self.weights(hats)


@final
class PatchResponse(eqx.Module):
    """The localized basis: one coarse solve for each snapshot, mixed into modes."""

    partition: Partition = eqx.field(static=True)
    layers: tuple[int, ...] = eqx.field(static=True)
    systems: CoarseSystem
    """With a leading axis of snapshots."""
    functions: Float[Array, "snapshots tiles shapes functions"]
    shapes: Float[Array, "tiles tile_nodes shapes"] | None
    """`None` if the functions are given on the tile's nodes."""
    mixing: Float[Array, "modes snapshots"]

    def __call__(
        self, hats: Float[Array, "*coarse_nodes"]
    ) -> Float[Array, "tiles tile_nodes modes"]:
        nearby, _ = self.partition.nearby_nodes(self.layers)
        weights = jax.vmap(lambda one: one.local_coordinates(hats[..., None], nearby))(self.systems)
        local = jnp.einsum("ms,stk->tkm", self.mixing, (self.functions @ weights)[..., 0])
        return local if self.shapes is None else self.shapes @ local


Response = DenseResponse | TiledResponse | PatchResponse


@partial(jax.jit, static_argnums=0)
def tiled_response(
    tiling: Partition, table: Float[Array, "coordinates modes *nodes"]
) -> DenseResponse:
    """A table of node arrays, laid out like the results of the two responses above."""
    return DenseResponse(jax.vmap(tiling.split)(jnp.moveaxis(table, 1, -1)))
