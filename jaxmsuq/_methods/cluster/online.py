"""Work that a residual drives: the online basis functions of section 4.4, and iterations."""

from collections.abc import Callable
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._fem.stencil import Stencil, StencilInverse, inverse_floats
from ..._linalg.batching import map_in_batches
from .layout import Layout, gather
from .space import Nodes, Realization

_SMOOTHING_STEPS = 3


@final
class Online(eqx.Module):
    """The settings of the online stage. Changing one that is an array compiles nothing."""

    enrichments: int = eqx.field(static=True)
    """The slots for online functions."""
    rounds: Int[Array, ""]
    """How many of them may be filled."""
    iterations: Int[Array, ""] | None
    tol: Float[Array, ""]

    @staticmethod
    def of(enrichments: int, iterations: int, tol: float) -> "Online":
        steps = jnp.array(iterations, int) if iterations else None
        return Online(enrichments, jnp.array(enrichments, int), steps, jnp.array(tol, float))


@final
class LocalSolvers(eqx.Module):
    """One realization's operator, factorized on every neighbourhood with zero on its cut sides."""

    layout: Layout
    inverses: StencilInverse

    def __init__(self, realization: Realization) -> None:
        layout = self.layout = realization.space.layout
        boxes = layout.neighbourhoods

        def factorize(index: Array) -> StencilInverse:
            free = gather(realization.free, boxes.nodes[index]) & ~boxes.cut[index]
            return StencilInverse(Stencil.of(boxes.restrict(realization.form, index)), free)

        floats = 3 * inverse_floats(boxes.node_shape)
        self.inverses = map_in_batches(factorize, jnp.arange(layout.count), floats)

    def enrich(
        self, residual: Nodes, energy: Float[Array, ""], tol: Float[Array, ""]
    ) -> tuple[Float[Array, "elements corners 1 element_nodes"], Bool[Array, " neighbourhoods"]]:
        """The online functions (16) of the neighbourhoods that need one, and which those are.

        A function's energy is the squared norm of the local residual. It is needed if that exceeds
        the neighbourhood's share of `tol² energy`. The others are left at zero.
        """
        loads = gather(residual, self.layout.neighbourhoods.nodes)[:, None]
        functions = jax.vmap(StencilInverse.__call__)(self.inverses, loads)
        needed = ~((functions * loads).sum(axis=(1, 2)) <= tol**2 * energy / self.layout.count)
        return self.layout.to_elements(jnp.where(needed[:, None, None], functions, 0.0)), needed


def iterate(
    realization: Realization,
    correct: Callable[[Nodes], Nodes],
    load: Nodes,
    values: Nodes,
    online: Online,
) -> Nodes:
    """Conjugate gradients on the fine grid, from the Galerkin solution `values`.

    The preconditioner smooths a residual, and then `correct` solves for what is left of it in the
    coarse space. That is symmetric because every residual is orthogonal to that space.
    """
    most = online.iterations
    assert most is not None
    multiply, least = realization.multiply, online.tol**2 * jnp.vdot(load, values)
    bounds = abs(realization.stencil.entries).sum(axis=0)
    scales = jnp.where(realization.free, 1 / bounds, 0.0)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        values, residual, direction, before, steps = state
        smoothed, rest = _smooth(multiply, scales, residual)
        improved = smoothed + correct(rest)
        size = jnp.vdot(residual, improved)
        direction = improved + size / before * direction
        product = multiply(direction)
        curvature = jnp.vdot(direction, product)
        length = jnp.where(curvature == 0, 0.0, jnp.vdot(residual, direction) / curvature)
        return values + length * direction, residual - length * product, direction, size, steps + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[3] > least) & (state[4] < most)

    start = (values, load - multiply(values), jnp.zeros_like(load), jnp.inf, 0)
    return lax.while_loop(unfinished, step, jax.tree.map(jnp.asarray, start))[0]


def _smooth(multiply: Callable[[Nodes], Nodes], scales: Nodes, load: Nodes) -> tuple[Nodes, Nodes]:
    """Values and their residual, after Jacobi steps with fourth-kind Chebyshev weights.

    `scales` times the matrix has no eigenvalue above one.
    """

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, residual, change = state
        change = ((2 * k - 1) * change + (8 * k + 4) * scales * residual) / (2 * k + 3)
        return values + change, residual - multiply(change), change

    zero = jnp.zeros_like(load)
    return lax.fori_loop(0, _SMOOTHING_STEPS, step, (zero, load, zero))[:2]
