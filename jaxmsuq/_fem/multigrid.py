"""Conjugate gradients with a multigrid cycle, for 3D grids that are too large to factorize.

The most strongly coupled axis is never coarsened, and the smoother solves whole lines along it.
Each level halves the stronger of the other two. Interpolation follows the operator, after Schaffer,
*A semicoarsening multigrid method for elliptic partial differential equations with highly
discontinuous and anisotropic coefficients*, and coarse operators are Galerkin products. All sizes
follow from the grid's shape, so the set-up runs under every transformation too.

Arrays here have the axis of the lines first.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._linalg.conjugate_gradients import Convergence, checked_solve, conjugate_gradients
from .._linalg.dense import unfused
from .._linalg.tridiagonal import Tridiagonal
from . import q1
from .stencil import Stencil, StencilInverse

TOLERANCE, MOST_ITERATIONS = 1e-9, 1000
FLOATS_PER_NODE = 80
_COARSEST_LINES = 150
_DAMPING = 0.45
"""Lines come in four colours that do not touch themselves, so any value below 2 / 4 converges."""

Entries = Float[Array, "3 3 3 *nodes"]


class Coarsening(NamedTuple):
    """The order of the axes, and which of the last two each level halves."""

    order: tuple[int, ...]
    halved: tuple[int, ...]


def plan_coarsening(node_shape: Sequence[int], strengths: Sequence[float]) -> Coarsening:
    """`strengths` are typical conductivities over the squared spacing, along each axis."""
    order = tuple(np.argsort(np.negative(strengths), kind="stable").tolist())
    sizes, left, halved = np.take(node_shape, order), np.take(strengths, order) * 1.0, []
    while sizes[1] * sizes[2] > _COARSEST_LINES:
        halved.append(max((1, 2), key=lambda axis: (sizes[axis] > 2, left[axis])))
        sizes[halved[-1]], left[halved[-1]] = sizes[halved[-1]] // 2 + 1, left[halved[-1]] / 4
    return Coarsening(order, tuple(halved))


@final
class Level(eqx.Module):
    """An operator, its lines, and the weights of the two planes beside each odd plane."""

    stencil: Stencil
    lines: Tridiagonal
    axis: int = eqx.field(static=True)
    weights: Float[Array, "2 *odd_nodes"]

    def smooth(self, residual: Array) -> Array:
        return _DAMPING * self.lines(residual.reshape(self.stencil.shape)).ravel()

    def restrict(self, residual: Array) -> Array:
        even, odd = _split(residual.reshape(self.stencil.shape), self.axis)
        left, right = self.weights * odd[None]
        return (even + _pad(left, self.axis, 0, 1) + _pad(right, self.axis, 1, 0)).ravel()

    def prolong(self, coarse: Array) -> Array:
        axis, shape = self.axis, self.weights.shape[1:]
        even = coarse.reshape(*shape[:axis], -1, *shape[axis + 1 :])
        odd = self.weights[0] * _cut(even, axis, 0, -1) + self.weights[1] * _cut(even, axis, 1)
        both = jnp.stack([even, _pad(odd, axis, 0, 1)], axis + 1)
        merged = both.reshape(*shape[:axis], -1, *shape[axis + 1 :])
        return _cut(merged, axis, 0, self.stencil.shape[axis]).ravel()


@final
class Multigrid(eqx.Module):
    """Solves a symmetric form on its free nodes. It carries no derivative."""

    order: tuple[int, ...] = eqx.field(static=True)
    levels: tuple[Level, ...]
    coarsest: StencilInverse

    def __init__(self, form: q1.Form, free: Bool[Array, "*nodes"], coarsening: Coarsening) -> None:
        self.order, stencil = coarsening.order, Stencil.of(lax.stop_gradient(form))
        entries = stencil.restricted(free.ravel()).entries.reshape(3, 3, 3, *free.shape)
        entries, levels = entries.transpose(*self.order, *np.add(self.order, 3)), []
        for axis in coarsening.halved:
            level, entries = unfused(functools.partial(_coarsen, axis=axis), entries)
            levels.append(level)
        # Around inactive cells two coarse nodes can stand for one fine one.
        last = _as_stencil(entries.at[1, 1, 1].multiply(1 + 1e-12))
        self.levels, self.coarsest = tuple(levels), StencilInverse(last, last.diagonal > 0)

    def __call__(self, load: Float[Array, "*nodes"]) -> tuple[Float[Array, "*nodes"], Array]:
        """The solution, or NaN if the iteration fails, and its steps and relative residual."""

        def iterate(flat: Array) -> tuple[Array, Convergence]:
            multiply = self.levels[0].stencil
            return conjugate_gradients(multiply, self._cycle, flat, TOLERANCE, MOST_ITERATIONS)

        turned = load.transpose(self.order)
        values, record = checked_solve(iterate, turned.ravel(), TOLERANCE)
        return values.reshape(turned.shape).transpose(np.argsort(self.order)), record

    def _cycle(self, load: Array, depth: int = 0) -> Array:
        if depth == len(self.levels):
            return self.coarsest(load[None])[0]
        level = self.levels[depth]
        values = level.smooth(load)
        coarse = level.restrict(unfused(_residual, level.stencil, load, values))
        values = unfused(_corrected, level, values, self._cycle(coarse, depth + 1))
        return values + level.smooth(_residual(level.stencil, load, values))


def _residual(stencil: Stencil, load: Array, values: Array) -> Array:
    return load - stencil(values)


def _corrected(level: Level, values: Array, coarse: Array) -> Array:
    return values + level.prolong(coarse)


def _coarsen(entries: Entries, axis: int) -> tuple[Level, Entries]:
    """A level, and the next one's operator `P^T A P`."""
    along = axis - 3  # Counted from the end, it suits arrays with leading axes too.
    even, odd = _split(jnp.moveaxis(entries, axis, 0), along)
    left, right = weights = _weights(odd)
    far_left, far_right = (_at_neighbours(weight, axis) for weight in weights)

    def before(planes: Array) -> Array:
        return _pad(planes, along, 1, 0)

    def after(planes: Array) -> Array:
        return _pad(planes, along, 0, 1)

    to_left, to_right = odd[0] + odd[1] * far_left, odd[2] + odd[1] * far_right
    left, right = left[None, None], right[None, None]
    middle = even[1] + even[0] * before(far_right) + even[2] * after(far_left)
    coarse = [
        even[0] * before(far_left) + before(right * to_left),
        middle + after(left * to_left) + before(right * to_right),
        even[2] * after(far_right) + after(left * to_right),
    ]
    level = Level(_as_stencil(entries), Tridiagonal(*entries[:, 1, 1]), axis, weights)
    return level, jnp.stack(coarse, axis)


def _weights(odd: Entries) -> Float[Array, "2 *odd_nodes"]:
    """How each line answers to ones in the plane on either side, if its neighbours do likewise."""
    lines, sides = Tridiagonal(*odd[1].sum(axis=1)), -odd[::2].sum(axis=(1, 2))
    return jnp.nan_to_num(jax.vmap(lines)(sides)).clip(0.0, 1.0)


def _at_neighbours(values: Array, axis: int) -> Float[Array, "3 3 *nodes"]:
    """Copies that are shifted within the planes across `axis`."""
    padded = jnp.pad(values, [(0, 0) if other == axis else (1, 1) for other in range(3)])
    starts = (np.insert(offset, axis, 0) for offset in np.ndindex(3, 3))
    copies = jnp.stack([q1.window(padded, start, values.shape) for start in starts])
    return copies.reshape(3, 3, *values.shape)


def _as_stencil(entries: Entries) -> Stencil:
    return Stencil(entries.shape[3:], entries.reshape(27, math.prod(entries.shape[3:])))


def _split(values: Array, axis: int) -> tuple[Array, Array]:
    """The even and the odd planes. An empty one is added if the last would be odd."""
    padded = _pad(values, axis, 0, 1 - values.shape[axis] % 2)
    return _cut(padded, axis, 0, None, 2), _cut(padded, axis, 1, None, 2)


def _cut(values: Array, axis: int, start: int, stop: int | None = None, step: int = 1) -> Array:
    return lax.slice_in_dim(values, start, stop, step, axis % values.ndim)


def _pad(values: Array, axis: int, before: int, after: int) -> Array:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (before, after)
    return jnp.pad(values, widths)
