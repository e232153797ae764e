"""The random weights of advection-diffusion in each cell, and their chaos coefficients.

The form of one outcome is a sum of fixed cell matrices, each times a weight: first `b_i` for each
axis, then `k` and, if it is stabilized, `tau b_i b_j` for each pair of axes.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.indices import IndexSet, as_index_set
from ..._chaos.tensors import triple_products
from ..._fem import q1
from ..._fem.grid import Grid, active_cells
from ..._fem.stabilization import tau
from ..._linalg.memory import require_memory
from ..._problem.advection import Transport
from ..._problem.coefficients import Affine, Constant, Linear, LogAffine
from ..._problem.coupled.couplings import Coupling, TensorForm, Uncoupled
from ..._problem.coupled.fields import expand, positive_affine
from ..._problem.dependence import dependence
from ..._problem.positivity import check_reached
from .local_rules import plan_rules


@final
class Weights(eqx.Module):
    """The weights as a function of the variables. If stabilized, `tau b_i` follows them."""

    transport: Transport
    grid: Grid
    stabilized: bool = eqx.field(static=True)

    def __call__(self, xi: Float[Array, " variables"]) -> Float[Array, "terms cells"]:
        active = active_cells(self.grid)
        fields = self.transport(xi[: len(self.transport.variables)])
        diffusivity, velocity = (
            jnp.where(active, fields[0], 1.0),
            jnp.where(active[None], fields[1:], 0.0),
        )
        diffusivity *= jnp.where(diffusivity > 0, 1.0, jnp.nan)  # If it was traced.
        terms = [*velocity, diffusivity * active]
        if self.stabilized:
            upwind = tau(self.grid.spacing, diffusivity, velocity)[None] * velocity
            terms += [*(upwind[i] * velocity[j] for i, j in _pairs(len(velocity))), *upwind]
        return jnp.stack(terms).reshape(len(terms), -1)


def unit_matrices(
    spacing: Sequence[float], stabilized: bool
) -> Float[np.ndarray, "terms corners corners"]:
    """The cell matrix that each weight multiplies."""
    value, *slopes = map(np.array, q1.value_and_slopes(spacing))
    matrices = [*(value.T @ slope for slope in slopes), sum(slope.T @ slope for slope in slopes)]
    for i, j in _pairs(len(slopes)) if stabilized else ():
        product = slopes[i].T @ slopes[j]
        matrices.append(product if i == j else product + product.T)
    return np.stack(matrices)


def couple_weights(
    weights: Weights, indices: IndexSet | None, points: int | None
) -> tuple[Coupling, Float[Array, "axes cells polynomials"] | None]:
    """The coupling of all weights in all cells, and the chaos coefficients of `tau b` if needed."""
    axes = weights.grid.dimension
    terms = len(unit_matrices(weights.grid.spacing, weights.stabilized))
    if indices is None:
        values = _evaluate(weights)
        return Uncoupled(values[:terms].ravel()), values[
            terms:, :, None
        ] if weights.stabilized else None
    factors, modes = _chaos_coefficients(weights, indices, points)
    products = triple_products(weights.transport.variables, indices, factors)
    floats = 32 * 2**axes * len(products.values)
    require_memory(floats, f"Applying {len(products.values):,} triple products", "Lower order.")
    own, upwind = _split(modes, factors.positions(indices.array), terms)
    coupling = TensorForm(own[:, 0], own, *jax.device_put((products.positions, products.values)))
    return coupling, upwind if weights.stabilized else None


@jax.jit
def select(
    modes: Float[Array, "*shape factors"], positions: Array
) -> Float[Array, "*shape picked"]:
    """The coefficients at `positions`, and zero where that is -1."""
    return jnp.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, 1)])[..., positions]


def _chaos_coefficients(
    weights: Weights, indices: IndexSet, points: int | None
) -> tuple[IndexSet, Float[Array, "terms cells factors"]]:
    """Up to twice the degree of `indices`, beyond which they do not enter the matrix."""
    transport, grid = weights.transport, weights.grid
    variables, kinds = transport.variables, {type(field) for field in transport.fields}
    if not weights.stabilized and kinds <= {Affine, Constant}:
        factors = as_index_set(1, variables)
        return factors, _exact_coefficients(transport, grid, indices, factors)
    rules = plan_rules(variables, dependence(transport.fields, len(variables), grid), indices, 2)
    if not weights.stabilized and kinds <= {Affine, Constant, LogAffine}:
        return rules.factors, _exact_coefficients(transport, grid, indices, rules.factors)
    check = functools.partial(check_reached, "diffusivity", transport.diffusivity, grid)
    return rules.factors, rules.integrate(weights, points, check)


def _exact_coefficients(
    transport: Transport, grid: Grid, indices: IndexSet, factors: IndexSet
) -> Float[Array, "terms cells factors"]:
    diffusivity, *velocity = transport.fields
    floats = 4 * len(transport.fields) * len(factors) * active_cells(grid).size
    require_memory(floats, f"Expanding in {len(factors):,} polynomials", "Use a lower order.")
    if isinstance(diffusivity, Affine):
        diffusivity = positive_affine("diffusivity", diffusivity, grid, indices)
    named = [*(("velocity", field) for field in velocity), ("diffusivity", diffusivity)]
    parts = [
        expand(name, f, factors) if isinstance(f, Linear) else f(())[None] for name, f in named
    ]
    return _stack_active(parts, grid, len(factors))


@jax.jit(static_argnums=2)
def _stack_active(parts: list[Array], grid: Grid, count: int) -> Array:
    flat = [part.reshape(len(part), -1).T for part in parts]
    modes = jnp.stack([jnp.pad(part, [(0, 0), (0, count - part.shape[1])]) for part in flat])
    active = active_cells(grid).reshape(1, -1, 1)
    positive = ((modes[-1:, :, :1] > 0) | ~active).all()  # In doubt only if it was traced.
    return jnp.where(active, modes, 0.0) * jnp.where(positive, 1.0, jnp.nan)


@jax.jit(static_argnums=2)
def _split(modes: Array, positions: Array, terms: int) -> tuple[Array, Array]:
    return modes[:terms].reshape(-1, modes.shape[-1]), select(modes[terms:], positions)


@jax.jit
def _evaluate(weights: Weights) -> Array:
    return weights(jnp.zeros(0))


def _pairs(axes: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(axes), 2))
