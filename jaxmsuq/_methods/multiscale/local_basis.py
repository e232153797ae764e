"""The localized basis for one outcome: hats plus their element correctors, and its coarse system.

On each element the basis is stored as *local functions*: the basis function of every coarse node
near enough to reach the element, and then the source corrector of each such node's hat.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from ..._fem.partition import Partition
from ..._fem.system import Discretization
from ..._linalg.banded import Band, BandedInverse, BandedMatrix
from ..._linalg.batching import BatchMap, map_on_devices, update_in_batches
from .elements import Condensed, Element, condense, cut_into_elements
from .patches import patch_corners, solve_patches

CORRECTORS = "correctors"
"""What reverse mode keeps of a snapshot. They are smaller than its basis, and most of its work."""


class CoarseSystem(NamedTuple):
    """The Galerkin equations in the localized basis."""

    stiffness: BandedInverse
    loads: BandedMatrix
    """The right-hand side for each hat as a source, its source corrector taken off."""

    def local_coordinates(
        self, hats: Float[Array, "*coarse_nodes columns"], nearby: np.ndarray
    ) -> Float[Array, "elements functions columns"]:
        """The weight of each local function in the solutions for combinations of hats."""
        parts = (self.stiffness(self.loads(hats)), hats)
        return jnp.concatenate([x.reshape(-1, hats.shape[-1])[nearby] for x in parts], axis=1)


class LocalBasis(NamedTuple):
    functions: Float[Array, "elements tile_nodes functions"]
    system: CoarseSystem


class Stages(NamedTuple):
    """What one outcome gives for each element, in the order in which it is computed."""

    condensed: Condensed
    correctors: Float[Array, "elements members traces own"]
    functions: tuple[Array, Array]
    """The local and particular functions, and their residuals tested with the basis."""


class Stale(NamedTuple):
    """For each stage, the elements on which another outcome's results do not hold."""

    condensed: Bool[np.ndarray, "... elements"]
    correctors: Bool[np.ndarray, "... elements"]
    functions: Bool[np.ndarray, "... elements"]


def run_stages(
    discretization: Discretization,
    partition: Partition,
    layers: tuple[int, ...],
    cells: Float[Array, "*cells"],
    listed: Float[Array, "listed *nodes"],
    known: tuple[Stages, Stale] | None = None,
) -> Stages:
    """Solve every element and patch or, given another outcome's results, the stale ones."""
    maps: list[BatchMap] = [map_on_devices] * 3
    if known is not None:
        pairs: Iterator[tuple[Any, Any]] = zip(*known, strict=True)
        maps = [partial(update_in_batches, *stage) for stage in pairs]
    elements = cut_into_elements(discretization, partition, cells, listed)
    condensed = condense(elements, partition, maps[0])
    correctors = checkpoint_name(solve_patches(condensed, partition, layers, maps[1]), CORRECTORS)
    functions = _local_functions(elements, condensed, correctors, partition, layers, maps[2])
    return Stages(condensed, correctors, functions)


def finish_local_basis(
    stages: Stages, partition: Partition, layers: tuple[int, ...]
) -> tuple[LocalBasis, Float[Array, "particular *nodes"]]:
    """The basis, and its solutions for the boundary data, unless zero, and each listed load."""
    functions, products = stages.functions
    nearby, _ = partition.nearby_nodes(layers)
    count = nearby.shape[1]
    band = Band(partition.node_shape, tuple(2 * layer + 1 for layer in layers))
    stiffness = BandedInverse(BandedMatrix(band, nearby, -products[:, :, :count]))
    system = CoarseSystem(stiffness, BandedMatrix(band, nearby, products[:, :, count : 2 * count]))
    particular = functions[..., 2 * count :]
    if (columns := particular.shape[-1]) > 0:
        loads = jnp.zeros((band.numbers.size, columns)).at[nearby].add(products[:, :, 2 * count :])
        weights = stiffness(loads.reshape(*band.shape, columns)).reshape(loads.shape)[nearby]
        particular += functions[..., :count] @ weights
    basis = LocalBasis(functions[..., : 2 * count], system)
    return basis, jnp.moveaxis(partition.join(particular), -1, 0)


def _local_functions(
    elements: Element,
    condensed: Condensed,
    correctors: Float[Array, "elements members traces own"],
    partition: Partition,
    layers: tuple[int, ...],
    each: BatchMap,
) -> tuple[Array, Array]:
    """Each element's local and particular functions, and their residuals tested with the basis."""
    routing = _routing(layers, correctors.shape[-1])
    own, count = routing[len(routing) // 2], math.prod(2 * layer + 2 for layer in layers)

    def build(every: Array, item: tuple[Element, Condensed, Array, Array]) -> tuple[Array, Array]:
        element, local, members, exist = item
        # This element's place in a member's patch mirrors the member's place in this one's.
        received = every[members, np.arange(len(members))[::-1]] * exist[:, None, None]
        traces = jnp.einsum("mto,mof->tf", received, routing)
        functions = local.extension @ traces + local.offsets @ own
        forces = element.form(functions.reshape(*element.free.shape, -1)).reshape(functions.shape)
        residuals = element.loads.reshape(local.offsets.shape) @ own - forces
        return functions, functions[:, :count].T @ residuals

    items = (elements, condensed, *partition.nearby_elements(layers))
    return each(Partial(build, correctors), items, 6 * partition.tile_nodes * routing.shape[-1])


def _routing(layers: tuple[int, ...], own: int) -> Float[np.ndarray, "members own functions"]:
    """Ones where the corrector of a member's own load is part of a local or particular function."""
    corners = patch_corners(layers)
    count, particular = corners.max() + 1, own - 2 * corners.shape[1]
    rest = np.broadcast_to(2 * count + np.arange(particular), (len(corners), particular))
    return np.eye(2 * count + particular)[np.hstack([corners, count + corners, rest])]
