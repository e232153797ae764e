"""Stored linear maps from a source's coordinates to the modes of its solution."""

from collections.abc import Sequence
from functools import partial
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._fem.partition import Partition
from ..._linalg.dense import IN_BOUNDS, unfused
from .local_basis import CoarseSystem

Weights = Float[Array, "snapshots tiles functions 1"]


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
        return self.combine(_local_coordinates(self, hats))

    def combine(self, weights: Weights) -> Float[Array, "tiles tile_nodes modes"]:
        """The modes of a combination of the local functions."""
        local = jnp.einsum("ms,stk->tkm", self.mixing, (self.functions @ weights)[..., 0])
        return local if self.shapes is None else self.shapes @ local


@final
class PatchChanges(eqx.Module):
    """How the solutions in a localized basis differ from those at the first snapshot, the anchor.

    A snapshot stores its local functions only on the tiles where they are not the anchor's.
    """

    partition: Partition = eqx.field(static=True)
    layers: tuple[int, ...] = eqx.field(static=True)
    systems: CoarseSystem
    anchor: Float[Array, "tiles shapes functions"]
    changes: Float[Array, "changes shapes functions"]
    owners: Int[Array, "changes 2"]
    """The snapshot and the tile of each change."""
    shapes: Float[Array, "tiles tile_nodes shapes"]
    mixing: Float[Array, "modes snapshots"]

    def __call__(
        self, hats: Float[Array, "*coarse_nodes"]
    ) -> Float[Array, "tiles tile_nodes modes"]:
        return self.combine(_local_coordinates(self, hats))

    def combine(self, weights: Weights) -> Float[Array, "tiles tile_nodes modes"]:
        """The modes of a combination of the local functions, less the anchor's combination."""
        snapshots, tiles = self.owners.T
        local = self.anchor @ jnp.moveaxis((weights - weights[:1])[..., 0], 0, -1)
        changed = unfused(jnp.matmul, self.changes, weights[snapshots, tiles])[..., 0]
        local = local.at[tiles, :, snapshots].add(changed, unique_indices=True, **IN_BOUNDS)
        return self.shapes @ (local @ self.mixing.T)


@final
class AnchoredResponse(eqx.Module):
    """The solution at one outcome, plus the modes of the differences from it."""

    anchor: DenseResponse | PatchResponse
    changes: TiledResponse | PatchChanges

    def __call__(
        self, hats: Float[Array, "*coarse_nodes"]
    ) -> Float[Array, "tiles tile_nodes modes"]:
        return self.changes(hats).at[..., :1].add(self.anchor(hats))


Response = DenseResponse | TiledResponse | PatchResponse | AnchoredResponse


def basis_modes(response: Response | PatchChanges, unit: Float[Array, "*coarse_nodes"]) -> Array:
    """The modes of the basis function of the coarse node at which `unit` is one."""
    if isinstance(response, AnchoredResponse):
        return (
            basis_modes(response.changes, unit).at[..., :1].add(basis_modes(response.anchor, unit))
        )
    if isinstance(response, DenseResponse | TiledResponse):
        return response(unit)
    nearby = unit.ravel()[response.partition.nearby_nodes(response.layers)[0]]
    weights = jnp.concatenate([nearby, jnp.zeros_like(nearby)], axis=1)[..., None]
    return response.combine(jnp.broadcast_to(weights, (response.mixing.shape[1], *weights.shape)))


def mix_particular(
    tiling: Partition, mixing: np.ndarray, snapshots: Sequence[Array]
) -> DenseResponse:
    """The modes of particular solutions. Mixing differences leaves no rounding on fixed nodes."""
    first = np.asarray(snapshots[0])
    table = np.tensordot(mixing, np.stack(snapshots) - first, 1).swapaxes(0, 1)
    table[:, 0] += first
    return tiled_response(tiling, table)


@partial(jax.jit, static_argnums=0)
def tiled_response(
    tiling: Partition, table: Float[Array, "coordinates modes *nodes"]
) -> DenseResponse:
    """A table of node arrays, laid out like the results of the responses above."""
    return DenseResponse(jax.vmap(tiling.split)(jnp.moveaxis(table, 1, -1)))


def _local_coordinates(response: PatchResponse | PatchChanges, hats: Array) -> Weights:
    nearby, _ = response.partition.nearby_nodes(response.layers)
    return jax.vmap(lambda one: one.local_coordinates(hats[..., None], nearby))(response.systems)
