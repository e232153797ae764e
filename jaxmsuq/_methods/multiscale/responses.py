"""Stored linear maps from a source's coordinates to the modes of its solution."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem.partition import Partition
from .local_basis import CoarseSystem


@final
class DenseResponse(eqx.Module):
    """The modes for every coordinate, written out."""

    table: Float[Array, "coordinates modes *shape"]

    def __call__(self, coordinates: Array) -> Float[Array, "modes *shape"]:
        return jnp.tensordot(coordinates.ravel(), self.table, 1)


@final
class TiledResponse(eqx.Module):
    """The global basis, in a few shapes for each element."""

    partition: Partition = eqx.field(static=True)
    shapes: Float[Array, "elements shapes tile_nodes"]
    weights: DenseResponse
    """Gives the weight of each shape, in an array of elements by modes by shapes."""

    def __call__(self, hats: Float[Array, "*coarse_nodes"]) -> Float[Array, "modes *nodes"]:
        return self.partition.join(self.weights(hats) @ self.shapes)


@final
class PatchResponse(eqx.Module):
    """The localized basis: one coarse solve for each snapshot, mixed into modes."""

    partition: Partition = eqx.field(static=True)
    layers: tuple[int, ...] = eqx.field(static=True)
    systems: CoarseSystem
    """With a leading axis of snapshots."""
    functions: Float[Array, "snapshots elements functions shapes"]
    shapes: Float[Array, "elements shapes tile_nodes"] | None
    """`None` if the functions are given on the tile's nodes."""
    mixing: Float[Array, "modes snapshots"]

    def __call__(self, hats: Float[Array, "*coarse_nodes"]) -> Float[Array, "modes *nodes"]:
        nearby, _ = self.partition.nearby_nodes(self.layers)
        weights = jax.vmap(lambda one: one.local_coordinates(hats[..., None], nearby))(self.systems)
        local = jnp.einsum("ms,sek->emk", self.mixing, (weights.mT @ self.functions)[:, :, 0])
        return self.partition.join(local if self.shapes is None else local @ self.shapes)


Response = DenseResponse | TiledResponse | PatchResponse
