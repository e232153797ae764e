"""The offline stage that chooses its own sizes: data-driven snapshots, then compression."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem.partition import prolong
from ..._fem.system import mass_form
from ..._problem.coefficients import Coefficient
from ..._progress import progress_bar
from .compression import Weigh, find_shapes, in_shapes
from .global_basis import particular_solutions
from .interpolation import Interpolation, interpolate
from .local_basis import CoarseSystem
from .model import Basis, FluxSnapshots
from .responses import DenseResponse, PatchResponse, Response, TiledResponse
from .setting import Setting

_HAT_TRIALS, _LISTED_TRIALS = 4, 3
_COMPRESSION_SHARE = 0.2
"""The part of `tol` that compression may use."""
_REMEDY = "A larger tol needs fewer snapshots."


def build_to_tolerance(setting: Setting, coefficient: Coefficient, tol: float) -> Basis:
    """The basis whose error in the random variables is about `tol`."""
    setting.require_memory(len(coefficient.variables) + 2, _REMEDY)
    build = _build_global if setting.layers is None else _build_local
    smooth, particular, found = build(setting, coefficient, tol)
    table = np.moveaxis(
        np.tensordot(np.asarray(found.values.mixing), np.stack(particular), 1), 0, 1
    )
    fluxes = FluxSnapshots(jnp.asarray(np.stack(found.cells)), *found.fluxes)
    return Basis(smooth, DenseResponse(jnp.asarray(table)), found.values.basis, fluxes)


def _build_global(
    setting: Setting, coefficient: Coefficient, tol: float
) -> tuple[Response, list[Array], Interpolation]:
    """The factorization of each snapshot serves the trials and the basis alike."""
    blends = _trial_blends(setting)
    tiles: list[Array] = []
    particular: list[Array] = []

    def solve_trials(cells: Array) -> Array:
        setting.require_memory(len(tiles) + 1, _REMEDY)
        *snapshot, trials = _global_snapshot(setting, cells, *blends)
        for stored, part in zip((tiles, particular), snapshot, strict=True):
            stored.append(part)
        return trials

    def weigh(_: int, hats: np.ndarray) -> Array:
        return jnp.asarray(hats.reshape(1, -1, hats.shape[-1]).mT)

    found = interpolate(setting.discretization, coefficient, solve_trials, tol)
    shapes, reduced = _compress(setting, tiles, weigh, found, tol)
    weights = DenseResponse(_mix(found.values.mixing, reduced))
    return TiledResponse(setting.partition, shapes, weights), particular, found


def _build_local(
    setting: Setting, coefficient: Coefficient, tol: float
) -> tuple[Response, list[Array], Interpolation]:
    """The trials are solved on the fine grid, so that localization does not blur their errors."""
    assert setting.layers is not None
    setting.discretization.require_memory()
    blends, nearby = _trial_blends(setting), setting.partition.nearby_nodes(setting.layers)[0]
    found = interpolate(
        setting.discretization,
        coefficient,
        lambda cells: _fine_trials(setting, cells, *blends),
        tol,
    )
    setting.require_memory(len(found.cells), _REMEDY)
    tiles, systems, particular = [], [], []
    with progress_bar("Solving patches", "snapshots", len(found.cells)) as bar:
        for cells in found.cells:
            local, solutions = jax.block_until_ready(_local_snapshot(setting, cells))
            tiles.append(local.functions)
            systems.append(local.system)
            particular.append(solutions)
            bar.update()
    shapes, reduced = _compress(
        setting, tiles, lambda index, hats: _local_weights(systems[index], hats, nearby), found, tol
    )
    stacked = jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *systems)
    response = PatchResponse(
        setting.partition, setting.layers, stacked, reduced, shapes, found.values.mixing
    )
    return response, particular, found


def _compress(
    setting: Setting, tiles: list[Array], weigh: Weigh, found: Interpolation, tol: float
) -> tuple[Array, Float[Array, "snapshots elements functions shapes"]]:
    """The shapes, and the snapshots in them. `tiles` is emptied on the way, to free its memory."""
    accuracy = _COMPRESSION_SHARE * tol
    shapes = find_shapes(tiles, weigh, setting.partition.node_shape, found.values.mixing, accuracy)
    reduced = np.empty((len(tiles), *tiles[0].shape[:2], shapes.shape[1]))
    while tiles:
        reduced[len(tiles) - 1] = in_shapes(tiles[-1], shapes)
        tiles.pop()
    return shapes, jnp.asarray(reduced)


def _trial_blends(setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """The trial sources, as combinations of the hats and of the particular solutions.

    They are white noise on the coarse grid, the boundary data, and blends of the listed loads.
    """
    random = np.random.default_rng(0)
    hats = random.normal(size=(_HAT_TRIALS, *setting.partition.node_shape))
    count = len(setting.listed)
    listed = (
        np.eye(count) if count <= _LISTED_TRIALS else random.normal(size=(_LISTED_TRIALS, count))
    )
    sizes = abs(np.asarray(setting.listed)).sum(axis=tuple(range(1, hats.ndim)))
    lift = np.eye(setting.particulars - count)
    blends = np.zeros((len(lift) + len(listed), setting.particulars))
    blends[: len(lift), : len(lift)] = lift
    blends[len(lift) :, len(lift) :] = listed / np.where(sizes > 0, sizes, 1.0)
    return hats, blends


@jax.jit
def _global_snapshot(
    setting: Setting, cells: Array, hats: Array, blends: Array
) -> tuple[Array, ...]:
    solutions, particular = setting.global_snapshot(cells)
    trials = [
        jnp.tensordot(hats.reshape(len(hats), -1), solutions, 1),
        jnp.tensordot(blends, particular, 1),
    ]
    tiles = jax.vmap(setting.partition.node_tiles, out_axes=1)(solutions)
    return tiles.reshape(*tiles.shape[:2], -1), particular, jnp.concatenate(trials)


@jax.jit
def _fine_trials(setting: Setting, cells: Array, hats: Array, blends: Array) -> Array:
    discretization, lifts = setting.discretization, setting.particulars - len(setting.listed)
    smooth = mass_form(discretization.grid)(
        prolong(setting.partition.hats(), jnp.moveaxis(hats, 0, -1))
    )
    listed = jnp.tensordot(blends[lifts:, lifts:], setting.listed, 1)
    loads = jnp.concatenate([listed, jnp.moveaxis(smooth, -1, 0)])
    return particular_solutions(discretization, discretization.factorize(cells), loads)


_local_snapshot = jax.jit(Setting.local_snapshot)


@jax.jit
def _local_weights(system: CoarseSystem, hats: Array, nearby: np.ndarray) -> Array:
    return system.local_coordinates(hats, nearby).mT


@jax.jit
def _mix(mixing: Array, reduced: Array) -> Float[Array, "hats elements modes shapes"]:
    return jnp.einsum("ms,selk->lemk", mixing, reduced)
