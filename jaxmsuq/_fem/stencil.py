"""Assembled Q1 matrices on a box of nodes.

A stencil multiplies with a seventh of the work of a 3D `Form`. It is factorized a slice of nodes at
a time, which on a small box is as fast as nested dissection and compiles ten times faster.
"""

import itertools
import math
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._linalg.banded import BlockInverse
from . import q1


@final
class Stencil(eqx.Module):
    """Each node's coupling to itself and its neighbours, in C order."""

    shape: tuple[int, ...] = eqx.field(static=True)
    entries: Float[Array, "neighbours nodes"]

    @staticmethod
    def of(form: q1.Form) -> "Stencil":
        dimension = form.weights.ndim - 1
        shape = tuple(size + 1 for size in form.weights.shape[1:])
        padded = jnp.pad(form.weights, [(0, 0)] + [(1, 1)] * dimension)
        corners, terms = q1.corner_offsets(dimension), len(form.factors)
        around = [q1.window(padded, (0, *(1 - own)), (terms, *shape)) for own in corners]
        table = np.zeros((*(3,) * dimension, len(corners), terms))
        for (i, own), (j, other) in itertools.product(enumerate(corners), repeat=2):
            table[(*(other - own + 1), i)] = form.matrices[:, i, j]
        weights = jnp.concatenate(around).reshape(-1, math.prod(shape))
        return Stencil(shape, jnp.matmul(table.reshape(3**dimension, -1), weights))

    @property
    def diagonal(self) -> Float[Array, " nodes"]:
        return self.entries[len(self.entries) // 2]

    def __call__(self, values: Float[Array, "*rows nodes"]) -> Float[Array, "*rows nodes"]:
        """Multiply by the matrix."""
        leading = tuple(range(values.ndim - 1))
        pairs = zip(self.entries, self._neighbours(values), strict=True)
        return q1.add_up(jnp.expand_dims(entry, leading) * other for entry, other in pairs)

    def restricted(self, free: Bool[Array, " nodes"]) -> "Stencil":
        """The matrix with the rows and columns of all other nodes set to zero."""
        kept = free[None] & jnp.stack(self._neighbours(free))
        return Stencil(self.shape, jnp.where(kept, self.entries, 0.0))

    def _neighbours(self, values: Array) -> list[Array]:
        """Shifted copies. Where a shift wraps around a side of the box, the entry is zero."""
        steps = _steps(self.shape)
        padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(steps[-1], steps[-1])])
        return [padded[..., start : start + values.shape[-1]] for start in steps - steps[0]]


@final
class StencilInverse(eqx.Module):
    """Solves on the `free` nodes of a stencil, with all others held at zero."""

    shape: tuple[int, ...] = eqx.field(static=True)
    free: Bool[Array, " nodes"]
    blocks: BlockInverse

    def __init__(self, stencil: Stencil, free: Bool[Array, " nodes"]) -> None:
        shape, axis = stencil.shape, int(np.argmax(stencil.shape))
        section = shape[:axis] + shape[axis + 1 :]
        entries = stencil.restricted(free).entries.reshape((3,) * len(shape) + shape)
        entries = jnp.moveaxis(entries, (len(shape) + axis, axis), (0, 1))[:, :2]
        entries = entries.reshape(shape[axis], 2, 3 ** len(section), math.prod(section), 1)
        rows = q1.add_up(
            entries[:, :, k] * jnp.eye(math.prod(section), k=int(step))[None, None]
            for k, step in enumerate(_steps(section))
        )
        self.shape, self.free, self.blocks = shape, free, BlockInverse(rows)

    def __call__(self, loads: Float[Array, "rows nodes"]) -> Float[Array, "rows nodes"]:
        axis = int(np.argmax(self.shape))
        loads = jnp.where(self.free[None], loads, 0.0)
        slices = jnp.moveaxis(loads.T.reshape(*self.shape, -1), axis, 0)
        values = self.blocks(slices.reshape(len(slices), -1, len(loads)))
        return jnp.moveaxis(values.reshape(slices.shape), 0, axis).reshape(-1, len(loads)).T


def inverse_floats(shape: tuple[int, ...]) -> int:
    """The size of a `StencilInverse` on nodes of `shape`."""
    return 2 * math.prod(shape) ** 2 // max(shape)


def _steps(shape: tuple[int, ...]) -> np.ndarray:
    """How far each neighbour is from a node, in a flat array."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offsets = itertools.product((-1, 0, 1), repeat=len(shape))
    return np.array([np.dot(offset, strides) for offset in offsets], int)
