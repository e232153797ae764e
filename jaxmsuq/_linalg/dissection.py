"""Cholesky factorization by nested dissection, for matrices assembled from the cells of a grid.

With `A = L L^T`, `sweep_up` applies the inverse of `L` and `sweep_down` that of `L^T`. An unknown
that no cell couples to is absent: its load must be zero, and so is its value.
"""

import math
from functools import partial
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .cholesky import inverse_cholesky
from .dense import IN_BOUNDS, take, take_each, unfused
from .dissection_plan import Level, Plan

Halfway = list[Float[Array, "boxes eliminated columns"]]
"""The result of `sweep_up`: one block for each level that eliminates."""


@final
class Factorization(eqx.Module):
    """The blocks of `L`, for each level that eliminates.

    It carries no derivative. Solves get theirs from the operator, by `lax.custom_linear_solve`.
    """

    plan: Plan = eqx.field(static=True)
    inverses: tuple[Float[Array, "boxes eliminated eliminated"], ...]
    couplings: tuple[Float[Array, "boxes kept eliminated"], ...]


def factorize(plan: Plan, cell_matrices: Float[Array, "*cells nodes nodes"]) -> Factorization:
    """Factorize the sum of symmetric cell matrices. NaN results if it is not positive definite."""
    schur = to_tree_order(plan, lax.stop_gradient(cell_matrices))
    inverses, couplings = [], []
    for level in plan.levels:
        inverse, coupling, schur = unfused(partial(_eliminate, level), schur)
        if level.eliminated:
            inverses.append(inverse)
            couplings.append(coupling)
    return Factorization(plan, tuple(inverses), tuple(couplings))


@final
class Multiplied(eqx.Module):
    """A factorization with its blocks multiplied out, for many columns.

    Each sweep is then one product a level, which nearly halves the time of a column. Multiplying
    out costs about as much as ten columns.
    """

    plan: Plan = eqx.field(static=True)
    upward: tuple[Float[Array, "boxes kept eliminated"], ...]
    """Takes the loads on eliminated nodes to those that they pass on."""
    downward: tuple[Float[Array, "boxes eliminated front"], ...]
    """Takes those loads, and the values of the kept nodes, to the eliminated nodes' values."""

    def __init__(self, factors: Factorization) -> None:
        pairs = zip(factors.inverses, factors.couplings, strict=True)
        self.plan, self.upward = factors.plan, tuple(-other @ own for own, other in pairs)
        self.downward = tuple(
            jnp.concatenate([own.mT @ own, passed.mT], axis=2)
            for own, passed in zip(factors.inverses, self.upward, strict=True)
        )


def solve_nodes(
    factors: Factorization | Multiplied, loads: Float[Array, "*nodes columns"]
) -> Float[Array, "*nodes columns"]:
    """Solve for loads on the nodes of a grid of plain cells."""
    plan, columns = factors.plan, loads.shape[-1]
    padded = jnp.pad(loads, [*padding(plan), (0, 0)])
    if isinstance(factors, Multiplied):
        values = _solve_in_place(factors, padded.reshape(-1, columns))
    else:
        values = sweep_down(factors, sweep_up(factors, padded.reshape(-1, columns)), columns)
    return values.reshape(padded.shape)[tuple(slice(count + 1) for count in plan.counts)]


def sweep_up(factors: Factorization, loads: Float[Array, "unknowns columns"]) -> Halfway:
    """The first half of a solve. Unknowns are numbered by `Plan.number`."""
    halfway = []
    for inner, outer, inverse, coupling in steps(factors.plan, factors.inverses, factors.couplings):
        halfway.append(inverse @ take(loads, inner))
        loads = loads.at[outer].subtract(coupling @ halfway[-1], **IN_BOUNDS)
    return halfway


def sweep_down(
    factors: Factorization, halfway: Halfway, columns: int
) -> Float[Array, "unknowns columns"]:
    """The second half of a solve."""
    values = jnp.zeros((factors.plan.unknowns, columns))
    levels = steps(factors.plan, factors.inverses, factors.couplings, tuple(halfway))
    for inner, outer, inverse, coupling, block in levels[::-1]:
        solved = inverse.mT @ (block - coupling.mT @ take(values, outer))
        values = values.at[inner].set(solved, unique_indices=True, **IN_BOUNDS)
    return values


def _solve_in_place(factors: Multiplied, vector: Array) -> Array:
    """Turn loads into values. Nodes on closed sides must have no load and no coupling."""
    levels = steps(factors.plan, factors.upward, factors.downward)
    for inner, outer, upward, _ in levels:
        vector = vector.at[outer].add(upward @ take(vector, inner), **IN_BOUNDS)
    for inner, outer, _, downward in levels[::-1]:
        solved = downward @ take(vector, jnp.concatenate([inner, outer], axis=1))
        vector = vector.at[inner].set(solved, unique_indices=True, **IN_BOUNDS)
    return vector


def steps(plan: Plan, *blocks: tuple[Array, ...]) -> list[tuple[Array, ...]]:
    """For each level that eliminates: its eliminated and its kept unknowns, and its `blocks`."""
    levels = [level for level in plan.levels if level.eliminated]
    return [
        (*_front_unknowns(plan, level), *own) for level, *own in zip(levels, *blocks, strict=True)
    ]


def _front_unknowns(plan: Plan, level: Level) -> tuple[Array, Array]:
    def number(nodes: np.ndarray) -> Array:
        if plan.cell is not None:
            return jnp.asarray(plan.number(level.origins[:, None] + nodes))
        # These numbers are linear in the coordinates, so the program need hold no large table.
        return jnp.add(plan.number(level.origins)[:, None], plan.number(nodes))

    return number(level.front[:, : level.eliminated]), number(level.front[:, level.eliminated :])


def _eliminate(level: Level, schur: Array) -> tuple[Array, Array, Array]:
    inner, outer = slice(level.eliminated), slice(level.eliminated, None)
    inverse = inverse_cholesky(assemble_block(level, schur, inner, inner))
    coupling = assemble_block(level, schur, outer, inner) @ inverse.mT
    return inverse, coupling, assemble_block(level, schur, outer, outer) - coupling @ coupling.mT


def assemble_block(level: Level, schur: Array, rows: slice, columns: slice) -> Array:
    """One block of the fronts: the sum of what the children's Schur complements put there.

    Each row is gathered from the first child that holds its node. Nodes held by more children come
    first in the front, so what the second, third and fourth add is a shorter and shorter block.
    """
    size, (layouts, children, _) = level.child_nodes, level.positions.shape
    stacked = schur.reshape(level.boxes, children * size * size)
    row_places, column_places = level.positions[..., rows], level.positions[..., columns]
    holds = row_places >= 0
    block = jnp.zeros((level.boxes, row_places.shape[2], column_places.shape[2]))
    for copy in range(holds.sum(axis=1).max() if block.size else 0):
        found = np.nonzero((holds & (holds.cumsum(axis=1) == copy + 1)).mT)
        layout, row, child = np.reshape(found, (3, layouts, -1))
        start = ((child * size + row_places[layout, child, row]) * size).astype(np.int32)
        places = jnp.asarray(column_places.reshape(layouts * children, -1), jnp.int32)
        # Without the barrier, XLA takes seconds to fold these into tables as large as the block.
        place = take(lax.optimization_barrier(places), layout * children + child)
        entries = take_each(stacked, start[..., None] + jnp.maximum(place, 0))
        entries = jnp.where(place >= 0, entries, 0.0)
        block += jnp.pad(entries, [(0, 0), (0, block.shape[1] - row.shape[1]), (0, 0)])
    return block


def to_tree_order(plan: Plan, cells: Array) -> Array:
    digits, order = plan.tree_order()
    block = cells.shape[-2:]
    split = jnp.pad(cells, [*padding(plan), (0, 0), (0, 0)]).reshape(*digits, math.prod(block))
    return split.transpose(*order, len(order)).reshape(math.prod(digits), *block)


def padding(plan: Plan) -> list[tuple[int, int]]:
    return [(0, padded - count) for padded, count in zip(plan.padded, plan.counts, strict=True)]
