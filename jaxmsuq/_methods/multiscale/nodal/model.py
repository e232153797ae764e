"""The online stage in the paper's basis: a Galerkin solve on the coarse grid."""

import functools
import math
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...._fem import q1
from ...._fem.partition import prolong
from ...._linalg.cholesky import inverse_cholesky
from ...._problem.coupled.operator import Modes
from ...._problem.expansion import DETERMINISTIC, Expansion, StochasticBasis
from ...._problem.model import Model
from ...._problem.quantities import Flux, Quantity, measure_field
from ..model import CoarseModel
from .windows import Windows


class Functions(NamedTuple):
    """The basis functions of one family of nodes."""

    values: Float[Array, "functions *window own_polynomials"]
    nodes: Int[Array, "functions axes"]
    polynomials: Int[Array, " functions"]
    """The place, among all polynomials, of the one that each function is constrained to hold."""
    places: Int[Array, " own_polynomials"]


@final
class NodalBasis(eqx.Module):
    """The functions `psi_ik`, numbered through one family after another."""

    windows: Windows = eqx.field(static=True)
    families: tuple[Functions, ...]
    stochastic: StochasticBasis

    def __len__(self) -> int:
        return sum(len(family.nodes) for family in self.families)

    def combine(self, weights: Float[Array, " functions"]) -> Modes:
        """The chaos coefficients of a combination of the functions."""
        shape = tuple(size + 1 for size in self.windows.partition.shape)
        modes = jnp.zeros((math.prod(shape), len(self.stochastic.degrees)))
        ends = np.cumsum([len(family.nodes) for family in self.families])[:-1]
        for family, own in zip(self.families, jnp.split(weights, ends), strict=True):
            values = family.values.reshape(len(own), -1, len(family.places))
            if self.windows.shape == self.windows.partition.shape:
                total = jnp.tensordot(own, values, 1)
            else:
                rows = jax.vmap(self.windows.flat, (0, None))(family.nodes, 1).reshape(len(own), -1)
                total = jnp.zeros((len(modes), len(family.places)))
                total = total.at[rows].add(own[:, None, None] * values)
            modes = modes.at[:, family.places].add(total, unique_indices=True)
        return modes.reshape(*shape, -1)

    def products(self, loads: Modes) -> Float[Array, " functions"]:
        """The transpose of `combine`."""
        return jax.linear_transpose(self.combine, jnp.zeros(len(self)))(loads)[0]

    def source_products(self, load: Float[Array, "*nodes"]) -> Float[Array, " functions"]:
        """The products with a load that is not random, which meets only the functions' means."""
        means = tuple(
            family._replace(values=family.values[..., :1], places=family.places[:1])
            for family in self.families
        )
        return NodalBasis(self.windows, means, DETERMINISTIC).products(load[..., None])


@final
class NodalModel(CoarseModel):
    basis: NodalBasis
    inverse: Float[Array, "functions functions"]
    """Of the Cholesky factor of the coarse matrix."""

    def _respond(self, load: Float[Array, "*nodes"]) -> Expansion:
        return _respond(self, load)

    def _resolved(self, load: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        grid, hats = self.grid, [hat[:, 1:-1] for hat in self.sources.hats]
        lines = zip(grid.spacing, grid.shape, hats, strict=True)
        loads = [q1.mass([step], jnp.ones(count))(hat) for step, count, hat in lines]
        inverses = [inverse_cholesky(h.T @ own) for h, own in zip(hats, loads, strict=True)]
        duals = [own @ x.T @ x for own, x in zip(loads, inverses, strict=True)]
        return prolong(duals, prolong([hat.T for hat in hats], load))

    def _basis_function(self, node: tuple[int, ...], polynomial: int) -> Expansion:
        labels = np.concatenate([np.c_[f.nodes, f.polynomials] for f in self.basis.families])
        at_node = (labels[:, :-1] == node).all(axis=1)
        if not at_node.any():
            raise ValueError(
                f"node must be an interior coarse node in the paper's basis, got {node}"
            )
        if polynomial not in labels[at_node, -1]:
            raise ValueError(
                f"polynomial must be one of those constrained at node {node}, "
                f"{labels[at_node, -1].tolist()}, got {polynomial}"
            )
        modes = _combine(self.basis, 1.0 * (at_node & (labels[:, -1] == polynomial)))
        return Expansion(jnp.moveaxis(modes, -1, 0), self.basis.stochastic)

    def _observe(self, quantity: Quantity) -> Model:
        if isinstance(quantity, Flux):
            raise ValueError(
                "The paper's basis gives no Flux that balances. Use Multiscale without "
                "constrained, radius and truncation, or Galerkin."
            )
        return Model._observe(self, quantity)


_combine = jax.jit(NodalBasis.combine)


@jax.jit
def _respond(model: NodalModel, load: Array) -> Expansion:
    weights = model.inverse.T @ (model.inverse @ model.basis.source_products(load))
    modes = jnp.moveaxis(model.basis.combine(weights), -1, 0)
    if model.quantity is not None:
        grid = model.grid
        modes = jax.vmap(functools.partial(measure_field, model.quantity, grid))(modes)
    return Expansion(modes, model.basis.stochastic, model.sources(load)[1])
