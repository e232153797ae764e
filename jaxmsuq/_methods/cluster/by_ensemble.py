"""The global coupling (13): one Galerkin problem in space and over the realizations.

Its unknowns belong to a neighbourhood and a cluster, and all realizations there share them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._fem.system import Discretization
from ..._linalg.batching import map_in_batches
from ..._problem.ensemble import Ensemble
from .basis import Basis
from .clustering import Labels
from .coarse import CoarseInverse, Coefficients
from .layout import Layout
from .online import LocalSolvers, Online
from .space import Realization, Space

Fields = Float[Array, "realizations fine_nodes"]
Pieces = Float[Array, "realizations elements corners rounds element_nodes"]


@final
class Members(eqx.Module):
    """The realizations of an ensemble with their labels, and the basis that those select from."""

    discretization: Discretization
    layout: Layout
    basis: Basis
    ensemble: Ensemble
    labels: Labels

    def __getitem__(self, index: Int[Array, ""]) -> Realization:
        cells, labels = self.ensemble.realizations[index], self.labels[index]
        return Realization(self.discretization, self.layout, self.basis, cells, labels)

    def map(self, function: Callable[[Array], Any], floats: float = 0) -> Any:
        """`function` of the index of every realization, in batches."""
        floats += 3 * self.basis.modes.size / self.basis.modes.shape[2]
        floats += 3 ** len(self.layout.shape) * self.layout.owners.size
        return map_in_batches(function, jnp.arange(len(self.labels)), floats)

    def multiply(self, values: Fields) -> Fields:
        return self.map(lambda index: self[index].multiply(values[index]))


@final
class JointSpace(eqx.Module):
    """The functions (12) of all clusters. An online one has its own shape in each realization."""

    members: Members
    online: Pieces | None = None

    def _space(self, index: Array) -> Space:
        space = self.members[index].space
        return space if self.online is None else space.joined(self.online[index])

    def restrict(self, loads: Fields) -> Coefficients:
        members, count = self.members, self.members.layout.count
        parts = members.map(lambda index: self._space(index).restrict(loads[index]))
        total = jnp.zeros((count, members.basis.modes.shape[2], parts.shape[-1]))
        parts *= members.ensemble.weights[:, None, None]
        return total.at[jnp.arange(count)[None], members.labels].add(parts).reshape(count, -1)

    def prolong(self, coefficients: Coefficients) -> Fields:
        members, count = self.members, len(coefficients)
        blocks = coefficients.reshape(count, members.basis.modes.shape[2], -1)
        own = blocks[jnp.arange(count)[None], members.labels]
        return members.map(lambda index: self._space(index).prolong(own[index]))

    def factorize(self) -> CoarseInverse:
        members, layout = self.members, self.members.layout
        elements, corners, clusters, functions, _ = members.basis.modes.shape
        functions += 0 if self.online is None else self.online.shape[3]

        def add(total: Array, index: Array) -> tuple[Array, None]:
            parts = (
                self._space(index).project(members[index].form) * members.ensemble.weights[index]
            )
            slots = jnp.arange(corners)[None] * clusters + members.labels[index][layout.corners]
            place = (jnp.arange(elements)[:, None, None], slots[:, :, None], slots[:, None, :])
            return total.at[place].add(parts.swapaxes(2, 3)), None

        zero = jnp.zeros((elements, *(corners * clusters,) * 2, functions, functions))
        total = lax.scan(add, zero, jnp.arange(len(members.labels)))[0].swapaxes(2, 3)
        return CoarseInverse(layout, total.reshape(elements, *(corners, clusters * functions) * 2))


def solve(
    members: Members, inverse: CoarseInverse | None, loads: Fields, online: Online
) -> tuple[Fields, Int[Array, " realizations"]]:
    """The free values, and each realization's online functions. Enrichment needs no `inverse`."""
    if inverse is not None:
        space = JointSpace(members)
        coefficients = lax.custom_linear_solve(
            lambda x: space.restrict(members.multiply(space.prolong(x))),
            space.restrict(loads),
            lambda _, loads: inverse(loads, checked=True),
            symmetric=True,
        )
        return space.prolong(coefficients), jnp.zeros(len(loads), int)
    values, added = lax.custom_linear_solve(
        members.multiply,
        loads,
        lambda _, loads: _enrich(members, loads, online),
        symmetric=True,
        has_aux=True,
    )
    return values, lax.stop_gradient(added).astype(int)


class _Round(NamedTuple):
    number: Int[Array, ""]
    pieces: Pieces
    values: Fields
    added: Float[Array, " realizations"]
    unfinished: Array


def _enrich(members: Members, loads: Fields, online: Online) -> tuple[Fields, Array]:
    """Each round adds one unknown to every neighbourhood and cluster in which a member needs it."""

    def step(state: _Round) -> _Round:
        space = JointSpace(members, state.pieces)
        residuals = space.restrict(loads - members.multiply(state.values))
        values = state.values + space.prolong(space.factorize()(residuals, checked=True))

        def enrich(index: Array) -> tuple[Array, Array]:
            realization = members[index]
            residual = loads[index] - realization.multiply(values[index])
            energy = abs(jnp.vdot(loads[index], values[index]))
            new, needed = LocalSolvers(realization).enrich(residual, energy, online.tol)
            return new[:, :, 0], needed.sum()

        def all_of_them() -> tuple[Array, Array]:
            return lax.map(enrich, jnp.arange(len(loads)))

        def none() -> tuple[Array, Array]:
            return jax.tree.map(jnp.zeros_like, (state.pieces[:, :, :, 0], state.added.astype(int)))

        new, needed = lax.cond(state.number < online.rounds, all_of_them, none)
        pieces = state.pieces.at[:, :, :, state.number].set(new, mode="drop")
        return _Round(state.number + 1, pieces, values, state.added + needed, needed.any())

    elements, corners, _, _, nodes = members.basis.modes.shape
    slots = jnp.zeros((len(loads), elements, corners, online.enrichments, nodes))
    start = _Round(
        jnp.array(0), slots, jnp.zeros_like(loads), jnp.zeros(len(loads)), jnp.array(True)
    )
    end = lax.while_loop(lambda state: state.unfinished, step, start)
    return end.values, end.added
