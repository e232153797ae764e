"""The offline stage that chooses its own sizes: data-driven snapshots, then compression."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._fem.system import System, factorize_cells
from ..._linalg.resuming import Entry, remembered
from ..._linalg.threads import map_ahead, submit
from ..._problem.coefficients import Coefficient
from ..._progress import progress_bar
from .compression import find_shapes, in_shapes
from .global_basis import hat_loads, hat_tiles
from .interpolation import Interpolation, interpolate
from .local_basis import CoarseSystem
from .model import Basis, FluxSnapshots
from .responses import DenseResponse, PatchResponse, Response, TiledResponse, mix_particular
from .setting import Setting
from .trial_sources import HAT_TRIALS, check_localization, solve_trials, trial_sources

_COMPRESSION_SHARE, _ROUNDING_SHARE = 0.3, 0.01
"""The parts of `tol` that compression, and the single precision of one snapshot, may use."""
_REMEDY = "A larger tol needs fewer snapshots."

_local_snapshot = jax.jit(Setting.local_snapshot)
_local_coordinates = jax.jit(CoarseSystem.local_coordinates)


def build_to_tolerance(setting: Setting, coefficient: Coefficient, tol: float) -> Basis:
    """The basis whose error in the random variables is about `tol`."""
    setting.require_memory(len(coefficient.variables) + 2, _REMEDY)
    setting.discretization.require_memory()
    build = _build_global if setting.layers is None else _build_local
    smooth, particular, found = build(setting, coefficient, tol)
    table = mix_particular(setting.tiling, found.values.mixing, particular)
    fluxes = FluxSnapshots(*jax.device_put((np.stack(found.cells), *found.fluxes)))
    return Basis(smooth, table, found.values.basis, fluxes, setting.tiling)


def _build_global(
    setting: Setting, coefficient: Coefficient, tol: float
) -> tuple[Response, list[Array], Interpolation]:
    """Each factorization serves the trials and then, on another thread, all the hats.

    The hats are solved in single precision, and again in double if the trials show that this was
    not enough. The multiplied-out factors have almost no cancellation, so that is rare.
    """
    discretization, sources = setting.discretization, trial_sources(setting)
    loads = hat_loads(discretization, setting.partition, jnp.float32)
    jobs: list[Future[Any]] = []
    particular: list[Array] = []

    def solve_hats(
        system: System, results: tuple[Array, Array], entry: Entry
    ) -> tuple[Array, Array]:
        tiles = hat_tiles(system, loads, setting.tiling)
        error = _mismatch(setting, tiles, sources.hats, results[1])
        entry.write((results, tiles, error))
        return tiles, error

    def snapshot(cells: Array) -> Array:
        setting.require_memory(len(jobs) + 1, _REMEDY)
        entry = Entry("global snapshot", setting, cells)
        job: Any
        if known := entry.read(((0, 0), 0, 0)):
            results, job = known[0], partial(tuple, known[1:])
        else:
            system = factorize_cells(discretization, cells)
            results = jax.block_until_ready(solve_trials(setting, system, sources))
            job = partial(solve_hats, system, results, entry)
        particular.append(results[0])
        if jobs:
            jobs[-1].result()  # Keeps factorizations from piling up.
        jobs.append(submit(worker, job))
        return results[1]

    with ThreadPoolExecutor(1) as worker:
        found = interpolate(discretization, coefficient, snapshot, HAT_TRIALS, tol)
    tiles, errors = map(list, zip(*(job.result() for job in jobs), strict=True))
    jobs.clear()
    if not np.max(errors) <= _ROUNDING_SHARE * tol * found.steadiness:
        tiles.clear()
        loads = hat_loads(discretization, setting.partition, jnp.float64)
        for cells in found.cells:
            system = factorize_cells(discretization, cells)
            tiles.append(hat_tiles(system, loads, setting.tiling).block_until_ready())
    return _compress_global(setting, tiles, found.values.mixing, tol), particular, found


def _compress_global(
    setting: Setting, tiles: list[Array], mixing: np.ndarray, tol: float
) -> Response:
    coarse_nodes = setting.partition.node_shape
    count, columns = math.prod(coarse_nodes), tiles[0].shape[-1]

    def weigh(_: int, hats: np.ndarray) -> np.ndarray:
        return np.pad(hats.reshape(1, count, -1), [(0, 0), (0, columns - count), (0, 0)])

    shapes = find_shapes(tiles, weigh, coarse_nodes, mixing, _COMPRESSION_SHARE * tol)
    modes = in_shapes(tiles, shapes, mixing)[..., :count]
    table = np.ascontiguousarray(modes.transpose(3, 0, 2, 1), float)
    return TiledResponse(jax.device_put(shapes), DenseResponse(jax.device_put(table)))


def _build_local(
    setting: Setting, coefficient: Coefficient, tol: float
) -> tuple[Response, list[Array], Interpolation]:
    """The trials are solved on the fine grid, so that localization does not blur their errors."""
    discretization, partition, layers = setting.discretization, setting.partition, setting.layers
    assert layers is not None
    sources, nearby = trial_sources(setting), partition.nearby_nodes(layers)[0]

    def snapshot(cells: Array) -> Array:
        return solve_trials(setting, factorize_cells(discretization, cells), sources)[1]

    found = interpolate(discretization, coefficient, snapshot, HAT_TRIALS, tol)
    setting.require_memory(len(found.cells), _REMEDY)
    tiles: list[Array] = []
    systems, particular = [], []
    like = _local_snapshot.eval_shape(setting, found.cells[0])

    def solve_patches(cells: np.ndarray) -> Any:
        inputs = ("localized snapshot", setting, cells)
        return remembered(inputs, partial(_local_snapshot, setting, cells), like)

    with progress_bar("Solving patches", "snapshots", len(found.cells)) as bar:
        for local, solutions in map_ahead(solve_patches, found.cells, setting.working_floats):
            if not tiles:
                check_localization(setting, local, jax.device_put(found.cells[0]))
            tiles.append(local.functions)
            systems.append(local.system)
            particular.append(solutions)
            bar.update()

    def weigh(index: int, hats: np.ndarray) -> Array:
        return _local_coordinates(systems[index], hats, nearby)

    mixing = found.values.mixing
    shapes = find_shapes(tiles, weigh, partition.node_shape, mixing, _COMPRESSION_SHARE * tol)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *systems)
    arrays = jax.device_put((stacked, np.swapaxes(in_shapes(tiles, shapes), 0, 1), shapes, mixing))
    return PatchResponse(partition, layers, *arrays), particular, found


@jax.jit
def _mismatch(setting: Setting, tiles: Array, hats: Array, trials: Array) -> Array:
    """The relative error with which the hats' solutions give the last trial's."""
    weights = hats[..., -1].ravel().astype(tiles.dtype)
    values = setting.tiling.join(tiles @ jnp.pad(weights, (0, tiles.shape[-1] - len(weights))))
    return jnp.linalg.norm(values - trials[-1]) / jnp.linalg.norm(trials[-1])
