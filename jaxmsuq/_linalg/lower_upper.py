"""Block LU factorization by nested dissection, for cell matrices that are not symmetric.

It follows the plan of the Cholesky factorization. A node may hold several unknowns. Rows are
pivoted only within a front's eliminated block, so a solve must be refined and checked.
"""

import dataclasses
from functools import partial
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .conjugate_gradients import LinearMap
from .dense import IN_BOUNDS, take, unfused
from .dissection import assemble_block, padding, steps, to_tree_order
from .dissection_plan import Level, Plan
from .inversion import invert

_SOUGHT, _ACCEPTED = 1e-9, 1e-4
"""The last correction, as a share of the solution, that ends refinement and that is accepted."""
_MOST_SOLVES = 6


@final
class LowerUpper(eqx.Module):
    """For each level, with its fronts `[[A, B], [C, D]]`: `A^-1`, `C A^-1` and `A^-1 B`.

    It carries no derivative. An unknown that no cell couples to must have no load.
    """

    plan: Plan = eqx.field(static=True)
    width: int = eqx.field(static=True)
    """The unknowns at each node."""
    inverses: tuple[Float[Array, "boxes eliminated eliminated"], ...]
    lower: tuple[Float[Array, "boxes kept eliminated"], ...]
    upper: tuple[Float[Array, "boxes eliminated kept"], ...]

    def __call__(self, loads: Float[Array, "*nodes columns"]) -> Float[Array, "*nodes columns"]:
        """Solve once. With several unknowns at a node, the last axis lists those."""
        padded = jnp.pad(loads, [*padding(self.plan), (0, 0)])
        vector = padded.reshape(-1, loads.shape[-1])
        levels = steps(self.plan, self.inverses, self.lower, self.upper)
        for inner, outer, _, lower, _ in levels:
            vector = vector.at[outer].subtract(self._times(lower, vector, inner), **IN_BOUNDS)
        for inner, outer, inverse, _, upper in levels[::-1]:
            solved = self._times(inverse, vector, inner) - self._times(upper, vector, outer)
            vector = vector.at[inner].set(solved, unique_indices=True, **IN_BOUNDS)
        return vector.reshape(padded.shape)[tuple(slice(size) for size in loads.shape)]

    def transposed(self) -> "LowerUpper":
        """The factorization of the transposed matrix."""
        parts = (self.inverses, self.upper, self.lower)
        return LowerUpper(self.plan, self.width, *(tuple(b.mT for b in part) for part in parts))

    def _times(self, blocks: Array, vector: Array, nodes: Array) -> Array:
        (boxes, rows, size), columns = blocks.shape, vector.shape[-1]
        product = blocks @ take(vector, nodes).reshape(boxes, size, columns // self.width)
        return product.reshape(boxes, rows // self.width, columns)


def factorize_general(plan: Plan, cell_matrices: Float[Array, "*cells size size"]) -> LowerUpper:
    """Factorize a sum of cell matrices, whose rows list the unknowns of each corner in turn."""
    width = cell_matrices.shape[-1] // 2 ** len(plan.counts)
    schur, blocks = to_tree_order(plan, lax.stop_gradient(cell_matrices)), []
    for level in plan.levels:
        *own, schur = unfused(partial(_eliminate, _widened(level, width)), schur)
        if level.eliminated:
            blocks.append(own)
    return LowerUpper(plan, width, *(tuple(own[part] for own in blocks) for part in range(3)))


def solve_refined(multiply: LinearMap, factors: LowerUpper, loads: Array) -> Array:
    """Solve by iterative refinement. Derivatives of every order come from more such solves.

    The last correction estimates the error. If it stays large the matrix is singular to working
    precision and the result is NaN, in the solves for derivatives too.
    """
    return lax.custom_linear_solve(
        multiply,
        loads,
        lambda multiply, loads: _refine(multiply, factors, loads),
        lambda multiply, loads: _refine(multiply, factors.transposed(), loads),
    )


def _refine(multiply: LinearMap, factors: LowerUpper, loads: Array) -> Array:
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, _, count = state
        correction = factors(loads - multiply(values))
        values += correction
        largest = abs(values).max()
        return values, abs(correction).max() / jnp.where(largest == 0, 1.0, largest), count + 1

    start = (jnp.zeros_like(loads), jnp.ones(()), jnp.zeros((), int))
    values, share, _ = lax.while_loop(
        lambda s: (s[1] > _SOUGHT) & (s[2] < _MOST_SOLVES), step, start
    )
    return jnp.where(share <= _ACCEPTED, values, jnp.nan)


def _widened(level: Level, width: int) -> Level:
    """The level, with each node counted once for each of its unknowns."""
    places = level.positions[..., None]
    positions = np.where(places >= 0, places * width + np.arange(width), -1)
    return dataclasses.replace(
        level,
        front=level.front.repeat(width, axis=1),
        eliminated=level.eliminated * width,
        positions=positions.reshape(*places.shape[:2], -1),
        child_nodes=level.child_nodes * width,
    )


def _eliminate(level: Level, schur: Array) -> tuple[Array, Array, Array, Array]:
    inner, outer = slice(level.eliminated), slice(level.eliminated, None)
    top, bottom = (assemble_block(level, schur, rows, slice(None)) for rows in (inner, outer))
    inverse = invert(top[..., inner])
    lower = bottom[..., inner] @ inverse
    return inverse, lower, inverse @ top[..., outer], bottom[..., outer] - lower @ top[..., outer]
