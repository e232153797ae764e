"""The stochastic operators (3.50) to (3.57), from exact solves at the nodes of a Gauss rule."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._chaos.indices import IndexSet
from ..._chaos.projection import Projection
from ..._linalg.batching import map_in_batches
from ..._problem.expansion import Expansion, StochasticBasis
from ..._problem.sources import Source
from .outcomes import Line


@final
class Outcomes(eqx.Module):
    """A tensor Gauss rule, the basis that it resolves, and the coarse polynomials at its nodes."""

    basis: StochasticBasis
    indices: IndexSet | None = eqx.field(static=True)
    """The coarse polynomials. This and `projection` are `None` if nothing is random."""
    projection: Projection | None
    polynomials: Float[Array, "outcomes polynomials"]

    @property
    def nodes(self) -> Float[Array, "outcomes variables"]:
        return jnp.zeros((1, 0)) if self.projection is None else jnp.asarray(self.projection.nodes)

    @property
    def weighted(self) -> Float[Array, "outcomes polynomials"]:
        """What takes values at the nodes to coarse coefficients."""
        weights = jnp.ones(1) if self.projection is None else self.projection.weights
        return jnp.asarray(weights)[:, None] * self.polynomials

    def expand(self, values: Float[Array, "outcomes *shape"]) -> Expansion:
        modes = values if self.projection is None else self.projection.coefficients(values)
        return Expansion(jnp.asarray(modes), self.basis)


@jax.jit
def constraint_inverse(line: Line, outcomes: Outcomes) -> Float[Array, "constraints constraints"]:
    """The inverse of `mu G mu^T`, whose entries are `E[g(x_i, x_j) H_m H_n]`."""
    inner, count = line.nodes[1:-1], outcomes.polynomials.shape[1]

    def between_nodes(xi: Array) -> Array:
        return line.respond(xi, (), jnp.eye(len(inner)), jnp.zeros((2, len(inner))), inner)

    values = map_in_batches(between_nodes, outcomes.nodes, _floats(line, inner) * len(inner))
    pairs = outcomes.weighted[:, :, None] * outcomes.polynomials[:, None]
    matrix = jnp.tensordot(values, pairs, (0, 0)).transpose(0, 2, 1, 3)
    return jnp.linalg.inv(matrix.reshape(len(inner) * count, len(inner) * count))


@jax.jit
def apply_whole(line: Line, outcomes: Outcomes, source: Source, points: Array) -> Expansion:
    """`G source` at `points`."""
    count = len(outcomes.nodes)
    loads, outer = jnp.zeros((count, len(line.nodes) - 2)), jnp.zeros((count, 2))
    return outcomes.expand(_respond(line, outcomes, source, loads, outer, points))


@jax.jit
def apply_fine(
    line: Line,
    outcomes: Outcomes,
    inverse: Float[Array, "constraints constraints"],
    source: Source,
    coarse: Float[Array, "polynomials nodes"],
    points: Array,
) -> Expansion:
    """`G' (source - L coarse)` at `points`.

    `G (source - L coarse)` is the exact solution with the end values of `coarse`, less `coarse`.
    Loads at the nodes then remove its coarse coefficients there.
    """
    values, inner = outcomes.polynomials @ coarse, line.nodes[1:-1]
    outer, no_loads = values[:, :: len(line.nodes) - 1], jnp.zeros_like(values[:, 1:-1])
    excess = _respond(line, outcomes, source, no_loads, outer, inner) - values[:, 1:-1]
    moments = excess.T @ outcomes.weighted
    # If only the source is random, `inverse` is that of one polynomial, and serves each.
    columns = 1 if line.transport.variables else moments.shape[1]
    multipliers = (inverse @ moments.reshape(len(inverse), columns)).reshape(moments.shape)
    total = _respond(line, outcomes, source, -outcomes.polynomials @ multipliers.T, outer, points)
    return outcomes.expand(
        total - jax.vmap(jnp.interp, (None, None, 0))(points, line.nodes, values)
    )


def _respond(
    line: Line, outcomes: Outcomes, source: Source, loads: Array, outer: Array, points: Array
) -> Float[Array, "outcomes *shape"]:
    def one(item: tuple[Array, Array, Array]) -> Array:
        xi, own, ends = item
        return line.respond(xi, source, own[:, None], ends[:, None], points.ravel())

    values = map_in_batches(one, (outcomes.nodes, loads, outer), _floats(line, points))
    return values.reshape(len(values), *points.shape)


def _floats(line: Line, points: Array) -> int:
    return 8 * (line.grid.shape[0] + len(line.nodes) + points.size)
