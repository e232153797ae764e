"""The offline stage on a fixed rule: a snapshot at every node, projected onto polynomials.

All sizes are known beforehand, so it runs under every transformation. A coefficient that is not
random is the rule with one node.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._chaos.projection import projection_for_order
from ..._checks import runs_eagerly
from ..._errors import TooLargeError
from ..._linalg.devices import across_devices, device_count
from ..._linalg.loops import fold
from ..._problem.coefficients import Coefficient
from ..._problem.expansion import DETERMINISTIC, StochasticBasis
from ..._problem.positivity import check_reached
from ..._progress import progress_bar
from .local_basis import CORRECTORS, LocalBasis
from .model import Basis, FluxSnapshots
from .responses import DenseResponse, PatchResponse, Response, tiled_response
from .setting import Setting
from .trial_sources import check_localization

_REMEDY = "A lower order also helps, and with tol instead of order the basis is compressed."


def build_at_order(setting: Setting, coefficient: Coefficient, order: int) -> Basis:
    """The basis whose modes are the coefficients of the polynomials of total degree `order`."""
    basis = _build(setting, coefficient, order)
    patches, fluxes = basis.smooth, basis.fluxes
    if isinstance(patches, PatchResponse) and fluxes is not None and runs_eagerly(basis):
        try:
            setting.discretization.require_memory()
        except TooLargeError:  # Localizing needs no fine-grid solve, so do not insist on one.
            return basis
        stacked = (LocalBasis(patches.functions, patches.systems), fluxes.cells)
        check_localization(setting, *_middle(stacked))
    return basis


@jax.jit
def _middle(stacked: Any) -> Any:
    return jax.tree.map(lambda stack: stack[len(stack) // 2], stacked)


def _build(setting: Setting, coefficient: Coefficient, order: int) -> Basis:
    if not coefficient.variables:
        setting.require_memory(1, "")
        with progress_bar("Building the basis", "snapshots", 1):
            return jax.block_until_ready(deterministic_basis(setting, coefficient(())))
    projection = projection_for_order(coefficient.variables, order)
    count = len(projection.indices if setting.layers is None else projection.nodes)
    setting.require_memory(count, _REMEDY)
    check_reached("coefficient", coefficient, setting.discretization.grid, projection.nodes)
    cells, mixing = _cells_at(coefficient, projection.nodes), jnp.asarray(projection.matrix())
    smooth, particular = _mix_snapshots(setting, cells, mixing)
    particular = _clear_fixed_nodes(setting, particular)
    basis = StochasticBasis(coefficient.variables, projection.indices)
    return _basis(setting, smooth, particular, FluxSnapshots(cells, mixing, basis))


@jax.jit
def deterministic_basis(setting: Setting, cells: Array) -> Basis:
    """The basis for one coefficient."""
    smooth: Response
    if setting.layers is None:
        hats, particular = setting.global_snapshot(cells)
        smooth = DenseResponse(hats[:, None])
    else:
        local, particular = setting.local_snapshot(cells)
        smooth = _patch_response(setting, jax.tree.map(lambda x: x[None], local), jnp.ones((1, 1)))
    fluxes = FluxSnapshots(cells[None], jnp.ones((1, 1)), DETERMINISTIC)
    return _basis(setting, smooth, particular[:, None], fluxes)


def _basis(setting: Setting, smooth: Response, particular: Array, fluxes: FluxSnapshots) -> Basis:
    if setting.layers is None:
        return Basis(smooth, DenseResponse(particular), fluxes.basis, fluxes)
    tiled = tiled_response(setting.tiling, particular)
    return Basis(smooth, tiled, fluxes.basis, fluxes, setting.tiling)


@jax.jit
def _cells_at(coefficient: Coefficient, nodes: Array) -> Array:
    return jax.vmap(coefficient)(nodes)


@jax.jit
def _clear_fixed_nodes(setting: Setting, particular: Array) -> Array:
    """Leave no rounding from the projection where the solution is prescribed."""
    grid, boundary = setting.discretization.grid, setting.discretization.boundary
    particular *= boundary.free(grid)[None, None]
    return particular if boundary.homogeneous else particular.at[0, 0].add(boundary.values(grid))


def _mix_snapshots(setting: Setting, cells: Array, mixing: Array) -> tuple[Response, Array]:
    modes = (len(mixing), *setting.discretization.grid.node_shape)
    particular, floats = jnp.zeros((setting.particulars, *modes)), setting.working_floats
    if setting.layers is None:
        hats = jnp.zeros((math.prod(setting.partition.node_shape), *modes))
        groups = _one_for_each_device(cells, mixing.T)
        hats, particular = fold(
            _global_snapshots, _add_global, (hats, particular), setting, groups, floats, "Snapshots"
        )
        return DenseResponse(hats), particular
    shapes, _ = jax.eval_shape(Setting.local_snapshot, setting, cells[0])
    local = jax.tree.map(lambda leaf: jnp.zeros((len(cells), *leaf.shape)), shapes)
    items = (jnp.arange(len(cells)), cells, mixing.T)
    local, particular = fold(
        _local_snapshot, _add_local, (local, particular), setting, items, floats, "Snapshots"
    )
    return _patch_response(setting, local, mixing), particular


def _one_for_each_device(cells: Array, shares: Array) -> tuple[Array, Array]:
    """Groups of snapshots. The last is filled with copies that have no share in any mode."""
    devices = device_count()
    rows = np.arange(len(cells) + -len(cells) % devices).reshape(-1, devices)
    kept = np.minimum(rows, len(cells) - 1)
    return cells[kept], shares[kept] * (rows == kept)[..., None]


def _global_snapshots(setting: Setting, group: tuple[Array, Array]) -> tuple[Array, Any]:
    def solve(setting: Setting, cells: Array) -> Any:
        snapshot = jax.checkpoint(Setting.global_snapshot)(setting, cells[0])
        return jax.tree.map(lambda part: part[None], snapshot)

    return group[1], across_devices(solve, setting, group[0])


def _add_global(total: tuple[Array, ...], group: tuple[Array, Any]) -> tuple[Array, ...]:
    shares, snapshots = group
    for index, own in enumerate(shares):
        total = tuple(_add(x, own, part[index]) for x, part in zip(total, snapshots, strict=True))
    return total


def _local_snapshot(setting: Setting, item: tuple[Array, ...]) -> tuple[Any, ...]:
    index, cells, shares = item
    policy = jax.checkpoint_policies.save_only_these_names(CORRECTORS)
    return index, shares, *jax.checkpoint(Setting.local_snapshot, policy=policy)(setting, cells)


def _add_local(
    total: tuple[LocalBasis, Array], snapshot: tuple[Any, ...]
) -> tuple[LocalBasis, Array]:
    index, shares, local, particular = snapshot
    stored = jax.tree.map(lambda stack, leaf: stack.at[index].set(leaf), total[0], local)
    return stored, _add(total[1], shares, particular)


def _add(modes: Array, shares: Array, columns: Array) -> Array:
    return modes + shares.reshape((1, -1) + (1,) * (columns.ndim - 1)) * columns[:, None]


def _patch_response(setting: Setting, local: LocalBasis, mixing: Array) -> PatchResponse:
    assert setting.layers is not None
    return PatchResponse(
        setting.partition, setting.layers, local.system, local.functions, None, mixing
    )
