"""The factorized Galerkin matrix of the coarse grid, with a block of unknowns at each node."""

import math
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._linalg.banded import BlockInverse
from .layout import Layout

_FIRST_SHIFT, _LAST_SHIFT = 1e-14, 1e-8
_MOST_SHIFTED = 1e-3
"""The share of a solution's energy that the shift may hold before the solution is refused."""

Coefficients = Float[Array, "neighbourhoods unknowns"]
Parts = Float[Array, "elements corners unknowns corners unknowns"]


@final
class CoarseInverse(eqx.Module):
    """The sum of the elements' matrices, factorized. It carries no derivative.

    Basis functions can be zero or depend on each other, so the diagonal grows by the least share
    that lets the factorization through.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    blocks: BlockInverse
    shifts: Float[Array, "slices size"]

    def __init__(self, layout: Layout, parts: Parts) -> None:
        rows = _assemble(layout, lax.stop_gradient(parts))
        diagonal = jnp.diagonal(rows[:, 1], axis1=1, axis2=2)
        on_diagonal = jnp.stack([jnp.zeros(rows.shape[2:]), jnp.eye(rows.shape[2])])[None]

        def attempt(state: tuple[Array, BlockInverse]) -> tuple[Array, BlockInverse]:
            shift = 100 * state[0]
            return shift, BlockInverse(rows * (1 + shift * on_diagonal))

        def failed(state: tuple[Array, BlockInverse]) -> Array:
            return (state[0] < _LAST_SHIFT / 2) & ~jnp.isfinite(state[1].inverses[-1].sum())

        shapes = eqx.filter_eval_shape(BlockInverse, rows)
        nothing = jnp.full(shapes.inverses.shape, jnp.nan, float)
        start = eqx.tree_at(lambda b: (b.inverses, b.couplings), shapes, (nothing, nothing))
        shift, self.blocks = lax.while_loop(failed, attempt, (jnp.array(_FIRST_SHIFT / 100), start))
        self.shape, self.shifts = layout.shape, shift * diagonal

    def __call__(self, loads: Coefficients, checked: bool = False) -> Coefficients:
        """Solve. If `checked`, a matrix that is singular to working precision gives NaN."""
        axis = int(np.argmax(self.shape))
        slices = jnp.moveaxis(loads.reshape(*self.shape, -1), axis, 0)
        columns = slices.reshape(len(slices), -1, 1)
        values = self.blocks(columns)
        if checked:
            shifted = jnp.vdot(self.shifts, values[..., 0] ** 2)
            values = jnp.where(
                shifted <= _MOST_SHIFTED * jnp.vdot(columns, values), values, jnp.nan
            )
        return jnp.moveaxis(values.reshape(slices.shape), 0, axis).reshape(loads.shape)


def coarse_floats(shape: tuple[int, ...], unknowns: int) -> int:
    """The size of a `CoarseInverse`."""
    return 2 * (math.prod(shape) * unknowns) ** 2 // max(shape)


def _assemble(layout: Layout, parts: Parts) -> Float[Array, "slices 2 size size"]:
    """The blocks below and on the diagonal, for slices of nodes across the longest axis."""
    shape, unknowns = layout.shape, parts.shape[-1]
    slices, section = max(shape), layout.count // max(shape)
    order = np.moveaxis(np.arange(layout.count).reshape(shape), int(np.argmax(shape)), 0)
    block, place = jnp.divmod(jnp.asarray(np.argsort(order, axis=None))[layout.corners], section)
    side = block[:, None, :] - block[:, :, None] + 1
    index = (block[:, :, None], side, place[:, :, None], place[:, None, :])
    rows = jnp.zeros((slices, 2, section, section, unknowns, unknowns))
    rows = rows.at[index].add(parts.swapaxes(2, 3), mode="drop")
    return rows.swapaxes(3, 4).reshape(slices, 2, section * unknowns, section * unknowns)
