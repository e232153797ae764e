"""The offline stage for many variables that each act on a small part of the grid.

A snapshot is stored as its difference from the anchor's. With a localized basis, a snapshot solves
only the patches that its moved variables touch, so a patch never sees the variables elsewhere.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem.system import factorize_cells
from ..._linalg.memory import require_memory
from ..._linalg.resuming import Entry, remembered
from ..._linalg.threads import map_ahead
from ..._problem.coefficients import Coefficient
from ..._progress import progress_bar
from .global_basis import hat_loads, hat_tiles, particular_solutions
from .local_basis import CoarseSystem, LocalBasis, Stages, Stale, finish_local_basis
from .locality import touched_elements, widen
from .model import Basis, FluxSnapshots
from .responses import (
    AnchoredResponse,
    DenseResponse,
    PatchChanges,
    PatchResponse,
    TiledResponse,
    mix_particular,
)
from .setting import Setting
from .sparse_rule import SparseRule, sparse_rule
from .trial_sources import check_localization

_COMPRESSION_SHARE = 0.3
_REMEDY = "A larger tol or a lower order needs fewer snapshots and fewer shapes."

_particular_solutions = jax.jit(particular_solutions)


def build_from_anchor(
    setting: Setting, coefficient: Coefficient, order: int | None, tol: float
) -> Basis:
    """The basis on the sparse rule of `order` or `tol`, compressed to a share of `tol`."""
    setting.require_memory(2, "")
    setting.discretization.require_memory()
    rule = sparse_rule(setting, coefficient, order, tol)
    shapes = jax.device_put(_principal_shapes(rule.spread, _COMPRESSION_SHARE * tol))
    build = _build_global if setting.layers is None else _build_local
    smooth, particular = build(setting, rule, shapes)
    mixing, stochastic = rule.mixture
    fluxes = FluxSnapshots(*jax.device_put((rule.cells, mixing, stochastic)))
    table = mix_particular(setting.tiling, mixing, particular)
    return Basis(smooth, table, stochastic, fluxes, setting.tiling)


def stale_elements(setting: Setting, cells: Float[np.ndarray, "snapshots *cells"]) -> Stale:
    """For each snapshot, what differs from the first."""
    partition, layers = setting.partition, setting.layers
    assert layers is not None
    changed = touched_elements(partition, (cells != cells[0]) & ~np.isnan(cells))
    patches = widen(partition, layers, changed)
    return Stale(changed, patches, widen(partition, layers, patches))


def _principal_shapes(spread: np.ndarray, accuracy: float) -> np.ndarray:
    """The fewest eigenvectors on every tile that hold all but `accuracy` of the differences."""
    squares, vectors = np.linalg.eigh(spread)
    missed = np.cumsum(squares.sum(axis=0))
    dropped = int(np.searchsorted(missed, accuracy**2 * missed[-1]))
    return np.ascontiguousarray(vectors[..., min(dropped, len(missed) - 1) :])


def _build_global(
    setting: Setting, rule: SparseRule, shapes: Array
) -> tuple[AnchoredResponse, list[Array]]:
    discretization, count = setting.discretization, math.prod(setting.partition.node_shape)
    size = (count, len(shapes), shapes.shape[-1], len(rule.cells))
    job = f"A multiscale basis of {len(rule.cells):,} snapshots"
    require_memory(2.2 * math.prod(size), job, f"Use fewer coarse elements. {_REMEDY}")
    loads = hat_loads(discretization, setting.partition, jnp.float64)
    anchor = hat_tiles(factorize_cells(discretization, rule.cells[0]), loads, setting.tiling)

    def solve(cells: np.ndarray) -> tuple[Array, Array]:
        system = factorize_cells(discretization, cells)
        change = _in_shapes(shapes, hat_tiles(system, loads, setting.tiling), anchor)
        return change, _particular_solutions(discretization, system, setting.listed)

    changes, particular = np.empty((size[-1], *size[:-1])), []
    for index, (change, solutions) in _each_snapshot(solve, setting, rule, shapes, (0, 0)):
        changes[index] = np.moveaxis(change, -1, 0)[:count]
        particular.append(solutions)
    table = _mix(changes, rule.mixture.mixing)
    first = DenseResponse(jnp.moveaxis(anchor, -1, 0)[:count, ..., None])
    return AnchoredResponse(first, TiledResponse(shapes, DenseResponse(table))), particular


def _build_local(
    setting: Setting, rule: SparseRule, shapes: Array
) -> tuple[AnchoredResponse, list[Array]]:
    assert setting.layers is not None
    stale = stale_elements(setting, rule.cells)
    everything = Stale(*np.ones((3, setting.partition.elements), bool))
    known = jax.tree.map(
        lambda leaf: jnp.zeros(leaf.shape),
        jax.eval_shape(Setting.local_stages, setting, rule.cells[0]),
    )
    known, first, *_ = _update(setting, known, rule.cells[0], everything)
    check_localization(setting, first, jax.device_put(rule.cells[0]))
    owners = np.argwhere(stale.functions)
    size, count = (len(owners), shapes.shape[-1], first.functions.shape[-1]), len(rule.cells)
    floats = math.prod(size) + count * sum(leaf.size for leaf in jax.tree.leaves(first.system))
    require_memory(2 * floats, f"A multiscale basis of {count:,} snapshots", _REMEDY)
    changes, particular = np.empty(size), []
    systems = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape)), first.system)

    def solve(cells: np.ndarray) -> tuple[np.ndarray, CoarseSystem, Array]:
        own = Stale(
            *(mask[1] for mask in stale_elements(setting, np.stack([rule.cells[0], cells])))
        )
        _, local, solutions = _update(setting, known, cells, own)
        change = np.asarray(_in_shapes(shapes, local.functions, first.functions))
        return change[own.functions], local.system, solutions

    solved = _each_snapshot(solve, setting, rule, shapes, (0, first.system, 0))
    for index, (change, system, solutions) in solved:
        changes[owners[:, 0] == index] = change
        for stack, leaf in zip(*map(jax.tree.leaves, (systems, system)), strict=True):
            stack[index] = leaf
        particular.append(solutions)
    one = jax.tree.map(lambda leaf: leaf[None], first)
    spatial = (setting.partition, setting.layers)
    anchor = PatchResponse(*spatial, one.system, one.functions, None, jnp.ones((1, 1)))
    base = _in_shapes(shapes, first.functions, jnp.zeros_like(first.functions))
    arrays = jax.device_put((systems, base, changes, owners, shapes, rule.mixture.mixing))
    return AnchoredResponse(anchor, PatchChanges(*spatial, *arrays)), particular


def _each_snapshot(
    solve: Callable[[np.ndarray], Any], setting: Setting, rule: SparseRule, shapes: Array, like: Any
) -> Iterator[tuple[int, Any]]:
    """Each snapshot's number and result, which is a pytree in the structure of `like`."""
    common = Entry("snapshot near an anchor", setting, rule.cells[0], shapes).key

    def recall(cells: np.ndarray) -> Any:
        return remembered((common, cells), partial(solve, cells), like)

    with progress_bar("Solving snapshots", "snapshots", len(rule.cells)) as bar:
        for numbered in enumerate(map_ahead(recall, list(rule.cells), setting.working_floats)):
            yield numbered
            bar.update()


@jax.jit
def _update(
    setting: Setting, known: Stages, cells: Array, stale: Stale
) -> tuple[Stages, LocalBasis, Array]:
    assert setting.layers is not None
    stages = setting.local_stages(cells, (known, stale))
    return stages, *finish_local_basis(stages, setting.partition, setting.layers)


@jax.jit
def _in_shapes(shapes: Array, tiles: Array, anchor: Array) -> Array:
    return shapes.mT @ (tiles - anchor)


@jax.jit
def _mix(changes: Float[Array, "snapshots ..."], mixing: Array) -> Float[Array, "... modes"]:
    return jnp.tensordot(changes, mixing, (0, 1))
