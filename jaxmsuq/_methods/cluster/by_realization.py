"""The global coupling that solves a coarse problem for each realization."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .coarse import CoarseInverse
from .online import LocalSolvers, Online, iterate
from .space import Nodes, Realization, Space


def factorize(realization: Realization, space: Space) -> CoarseInverse:
    """A realization's Galerkin matrix in a space."""
    return CoarseInverse(space.layout, space.project(realization.form))


def solve(
    realization: Realization, inverse: CoarseInverse | None, load: Nodes, online: Online
) -> tuple[Nodes, Int[Array, ""]]:
    """The free values, and the number of online functions. Enrichment needs no `inverse`.

    In the offline space the derivatives are exact. With online work, each derivative is solved for
    in the same way as the values, so it approximates that of the fine grid as they do.
    """
    space = realization.space
    if not online.enrichments and online.iterations is None:
        assert inverse is not None
        coefficients = lax.custom_linear_solve(
            lambda x: space.restrict(realization.multiply(space.prolong(x))),
            space.restrict(load),
            lambda _, loads: inverse(loads, checked=True),
            symmetric=True,
        )
        return space.prolong(coefficients), jnp.zeros((), int)

    def approximate(_: object, load: Nodes) -> tuple[Nodes, Array]:
        return _solve_online(realization, inverse, jnp.where(realization.free, load, 0.0), online)

    values, added = lax.custom_linear_solve(
        realization.multiply, load, approximate, symmetric=True, has_aux=True
    )
    return values, lax.stop_gradient(added).astype(int)


def _solve_online(
    realization: Realization, inverse: CoarseInverse | None, load: Nodes, online: Online
) -> tuple[Nodes, Float[Array, ""]]:
    space, added = realization.space, jnp.zeros(())
    if inverse is None:
        space, values, added = _enrich(realization, load, online)
    else:
        values = _galerkin(space, inverse, checked=True)(load)
    if online.iterations is not None:
        correct = _galerkin(space, inverse or factorize(realization, space))
        values = iterate(realization, correct, load, values, online)
    return values, added


def _galerkin(
    space: Space, inverse: CoarseInverse, checked: bool = False
) -> Callable[[Nodes], Nodes]:
    return lambda load: space.prolong(inverse(space.restrict(load), checked))


class _Round(NamedTuple):
    number: Int[Array, ""]
    pieces: Float[Array, "elements corners rounds element_nodes"]
    values: Nodes
    added: Float[Array, ""]
    unfinished: Bool[Array, ""]


def _enrich(realization: Realization, load: Nodes, online: Online) -> tuple[Space, Nodes, Array]:
    """Solve and enrich in turn, until the rounds run out or no neighbourhood needs a function.

    The space has a slot for each round from the start, so all rounds share one program.
    """
    solvers, offline = LocalSolvers(realization), realization.space

    def step(state: _Round) -> _Round:
        space = offline.joined(state.pieces)
        correct = _galerkin(space, factorize(realization, space), checked=True)
        values = state.values + correct(load - realization.multiply(state.values))
        residual = load - realization.multiply(values)
        new, needed = solvers.enrich(residual, jnp.vdot(load, values), online.tol)
        needed &= state.number < online.rounds
        pieces = state.pieces.at[:, :, state.number].set(new[:, :, 0], mode="drop")
        return _Round(state.number + 1, pieces, values, state.added + needed.sum(), needed.any())

    elements, corners, _, nodes = offline.pieces.shape
    slots = jnp.zeros((elements, corners, online.enrichments, nodes))
    start = _Round(jnp.array(0), slots, jnp.zeros_like(load), jnp.zeros(()), jnp.array(True))
    end = lax.while_loop(lambda state: state.unfinished, step, start)
    return offline.joined(end.pieces), end.values, end.added
