"""What every snapshot of one offline stage shares, and the snapshots themselves."""

import math
from typing import final

import equinox as eqx
from jaxtyping import Array, Float

from ..._fem.partition import Partition
from ..._fem.system import Discretization
from ..._linalg.banded import Band
from ..._linalg.dissection_plan import shared_nodes
from ..._linalg.memory import require_memory
from .global_basis import hat_solutions, particular_solutions
from .local_basis import LocalBasis, Stages, Stale, finish_local_basis, run_stages
from .patches import patch_floats


@final
class Setting(eqx.Module):
    discretization: Discretization
    listed: Float[Array, "listed *nodes"]
    partition: Partition = eqx.field(static=True)
    layers: tuple[int, ...] | None = eqx.field(static=True)
    """Along each axis, no more than reach across the grid. `None` for the global basis."""

    @property
    def particulars(self) -> int:
        """The number of particular solutions: for the boundary data and for the listed loads."""
        return len(self.listed) + (not self.discretization.boundary.homogeneous)

    @property
    def tiling(self) -> Partition:
        """The tiles in which a basis is compressed.

        A localized basis uses its elements. The global one is quickest with some 300 nodes a tile.
        """
        shape = self.partition.shape
        side = round(256 ** (1 / len(shape)))
        counts = tuple(-(-count // side) for count in shape)
        return Partition(shape, counts) if self.layers is None else self.partition

    def global_snapshot(self, cells: Array) -> tuple[Float[Array, "hats *nodes"], Array]:
        """The global basis for one coefficient, and the particular solutions."""
        system = self.discretization.factorize(cells)
        return (
            hat_solutions(self.discretization, system, self.partition),
            particular_solutions(self.discretization, system, self.listed),
        )

    def local_snapshot(self, cells: Array) -> tuple[LocalBasis, Array]:
        """The localized basis for one coefficient, and the particular solutions."""
        assert self.layers is not None
        return finish_local_basis(self.local_stages(cells), self.partition, self.layers)

    def local_stages(self, cells: Array, known: tuple[Stages, Stale] | None = None) -> Stages:
        """The work behind it, of which some may be `known` from another coefficient."""
        assert self.layers is not None
        return run_stages(
            self.discretization, self.partition, self.layers, cells, self.listed, known
        )

    @property
    def working_floats(self) -> int:
        """What the solves for one snapshot hold at once."""
        return self._floats()[1]

    def require_memory(self, snapshots: int, remedy: str) -> None:
        """Refuse a stage that would have to hold this many snapshots, or modes, at once."""
        if self.layers is None:
            self.discretization.require_memory()
            remedy = f"Use fewer coarse elements, or localize the basis with layers=2. {remedy}"
        else:
            remedy = f"Use fewer layers, or smaller coarse elements. {remedy}"
        each, working = self._floats()
        job = f"A multiscale basis of {snapshots:,} snapshot{'s' * (snapshots > 1)}"
        require_memory(snapshots * each + working, job, remedy.strip())

    def _floats(self) -> tuple[int, int]:
        """The size of a snapshot, and of the work on one."""
        if self.layers is not None:
            return self._local_floats(self.layers)
        nodes = self.tiling.elements * self.tiling.tile_nodes
        each = nodes * (math.prod(self.partition.node_shape) + self.particulars + 6)
        return each, 2 * each + self.discretization.working_floats

    def _local_floats(self, layers: tuple[int, ...]) -> tuple[int, int]:
        partition = self.partition
        functions = 2 * math.prod(2 * k + 2 for k in layers) + self.particulars
        members = math.prod(2 * k + 1 for k in layers)
        blocks, size = Band(partition.node_shape, tuple(2 * k + 1 for k in layers)).blocks
        each = partition.elements * partition.tile_nodes * (functions + 6) + 5 * blocks * size**2
        traces = len(shared_nodes(partition.tile, partition.counts))
        own = 2 ** (len(layers) + 1) + self.particulars
        condensed = partition.elements * traces * (partition.tile_nodes + traces + members * own)
        # A patch's plan is itself large, so it is made only if the rest fits.
        require_memory(
            each + 2 * condensed,
            "One localized snapshot",
            "Use fewer layers, or smaller coarse elements.",
        )
        return each, each + 2 * condensed + 2 * patch_floats(partition, layers)
