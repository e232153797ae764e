"""Random fields in terms of polynomials: their chaos coefficients, and their couplings."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.indices import IndexSet, as_index_set, count_tensor
from ..._chaos.polynomials import evaluate_basis
from ..._chaos.projection import Projection, projection_for_order, tensor_projection
from ..._chaos.quadrature import rule_sizes, tensor_gauss
from ..._chaos.tensors import triple_products
from ..._checks import is_concrete
from ..._fem.grid import Grid, active_cells
from ..._linalg.batching import map_in_batches
from ..._linalg.memory import require_memory
from ..coefficients import Affine, Coefficient, Linear, LogAffine, field_shape
from ..positivity import check_reached
from .couplings import Coupling, Quadrature, TensorForm, Uncoupled
from .exponentials import check_integrable, factor_exponentials
from .sweeps import Factored, Sweeps

_SPARE_POINTS = 3
"""A `Parametric` field is sampled at this many points more than each variable's degree."""
_SMALL_RULE = 4096


def couple(
    field: Coefficient, grid: Grid, indices: IndexSet, coefficient_order: int | None
) -> Coupling:
    """The coupling of a random coefficient, which is refused unless it is positive."""
    if isinstance(field, Affine):
        order = 1 if coefficient_order is None else min(1, coefficient_order)
        return _tensor_form(
            positive_affine("coefficient", field, grid, indices), grid, indices, order
        )
    if coefficient_order is not None:
        return _tensor_form(field, grid, indices, coefficient_order)
    if isinstance(field, LogAffine):
        return _factored(field, indices)
    return _quadrature(field, grid, indices)


def uncoupled(field: Coefficient, grid: Grid) -> Coupling:
    """The coupling of a coefficient that is not random."""
    return Uncoupled(jnp.where(active_cells(grid), field(()), 1.0).ravel())


def expand(name: str, field: Coefficient, indices: IndexSet) -> Float[Array, "polynomials *shape"]:
    """`E[field H_k]` for each polynomial. It is exact for `Affine` and `LogAffine`."""
    degrees = indices.array
    if isinstance(field, Affine):
        means, stds = jnp.array([(v.mean, v.std) for v in field.variables]).T
        linear = degrees * (degrees.sum(axis=1, keepdims=True) == 1)
        return jnp.tensordot(linear * stds[None], field.terms, 1).at[0].set(field(means))
    if isinstance(field, LogAffine):
        modes, lower = _mean_and_factors(name, field, int(degrees.max()))
        modes = modes[None]
        for variable, own in enumerate(degrees.T):
            modes = modes * lower[:, variable, :, 0].T[own]
        return modes.reshape(len(indices), *field.terms.shape[1:])
    projection = _projection(field, indices)
    modes = jnp.asarray(projection.coefficients(_sample(name, field, projection.nodes)))
    return modes[projection.indices.positions(degrees)]


def flat_terms(field: Linear) -> Float[Array, "variables cells"]:
    return field.terms.reshape(len(field.terms), -1)


def _mean_and_factors(name: str, field: LogAffine, degree: int) -> tuple[Array, Array]:
    floats = 4 * field.terms.size * (degree + 1) ** 2
    require_memory(floats, f"Integrating {name} to degree {degree}", "Use a lower order.")
    factors = factor_exponentials(field.variables, flat_terms(field), degree)
    check_integrable(name, field.variables, factors.log_mean)
    return jnp.exp(field.base.ravel() + factors.log_mean.sum(axis=1)), factors.lower


def _factored(field: LogAffine, indices: IndexSet) -> Factored:
    mean, factors = _mean_and_factors("coefficient", field, int(indices.array.max()))
    return Factored(mean, factors, Sweeps(indices, False), Sweeps(indices, True))


def _tensor_form(field: Coefficient, grid: Grid, indices: IndexSet, order: int) -> TensorForm:
    factors = as_index_set(min(order, 2 * int(indices.array[-1].sum())), field.variables)
    job = f"Expanding the coefficient in {len(factors):,} polynomials"
    require_memory(3 * len(factors) * math.prod(grid.shape), job, "Lower coefficient_order.")
    products = triple_products(field.variables, indices, factors)
    floats = 32 * 2**grid.dimension * len(products.values)
    require_memory(floats, f"Applying {len(products.values):,} triple products", "Lower order.")
    modes = expand("coefficient", field, factors).reshape(len(factors), -1).T
    if not isinstance(field, Linear):
        nodes = _projection(field, factors).nodes
        modes = modes * jnp.where(
            jnp.isnan(_positive_samples(field, grid, nodes).sum()), jnp.nan, 1
        )
        modes = jnp.where(active_cells(grid).reshape(-1, 1), modes, 1.0)
    return TensorForm(modes[:, 0], modes, *jax.device_put((products.positions, products.values)))


def _quadrature(field: Coefficient, grid: Grid, indices: IndexSet) -> Quadrature:
    sizes = _tensor_sizes(field, indices)
    count = count_tensor(sizes, max(sizes))
    require_memory(
        3 * count * (math.prod(grid.shape) + len(indices)),
        f"Integrating the coefficient at {count:,.0f} nodes",
        "Use a lower order, or give coefficient_order, which takes a sparse grid.",
    )
    rule = tensor_gauss(field.variables, sizes)
    weighted = _positive_samples(field, grid, rule.nodes).T * rule.weights[None]
    polynomials = jnp.asarray(evaluate_basis(field.variables, indices, rule.nodes))
    return Quadrature(weighted.sum(axis=1), weighted, polynomials)


def positive_affine(name: str, field: Affine, grid: Grid, indices: IndexSet) -> Affine:
    """`field`, checked between the outer Gauss nodes. Under a transformation a bad one is NaN.

    The Galerkin matrix is part of one whose eigenvalues are the field at the tensor Gauss nodes.
    """
    pairs = zip(field.variables, indices.array.max(axis=0).tolist(), strict=True)
    ends = jnp.array([v.gauss(degree + 1)[0][np.array([0, -1])] for v, degree in pairs])
    corner, sign = _lowest_corner(field, ends)
    check_reached(name, field, grid, corner[None])
    return field if is_concrete(sign) and sign == 1 else _scaled(field, sign)


@jax.jit
def _lowest_corner(field: Affine, ends: Float[Array, "variables 2"]) -> tuple[Array, Array]:
    """Where `field` is lowest, and 1 if it is positive there or else NaN."""
    terms = flat_terms(field)
    corners = jnp.where(terms > 0, ends[:, :1], ends[:, 1:])
    lowest = field.base.ravel() + (corners * terms).sum(axis=0)
    return corners[:, lowest.argmin()], jnp.where(lowest.min() > 0, 1.0, jnp.nan)


def _scaled(field: Affine, factor: Array) -> Affine:
    return Affine(field.base * factor, field.terms * factor, field.variables)


def _tensor_sizes(field: Coefficient, indices: IndexSet) -> list[int]:
    return rule_sizes(field.variables, (indices.array.max(axis=0) + _SPARE_POINTS).tolist())


def _projection(field: Coefficient, indices: IndexSet) -> Projection:
    sizes = _tensor_sizes(field, indices)
    if count_tensor(sizes, max(sizes)) <= _SMALL_RULE:
        return tensor_projection(field.variables, sizes, indices)
    return projection_for_order(field.variables, int(indices.array[-1].sum()) + 1)


def _positive_samples(
    field: Coefficient, grid: Grid, nodes: Array | np.ndarray
) -> Float[Array, "nodes cells"]:
    """The coefficient at `nodes`. Under a transformation it is NaN where it is not positive."""
    check_reached("coefficient", field, grid, nodes)
    values = jnp.where(active_cells(grid)[None], _sample("coefficient", field, nodes), 1.0)
    return (values * jnp.where(values > 0, 1.0, jnp.nan)).reshape(len(nodes), -1)


def _sample(name: str, field: Coefficient, nodes: Array | np.ndarray) -> Array:
    floats = 3 * len(nodes) * math.prod(field_shape(field))
    require_memory(floats, f"Evaluating {name} at {len(nodes):,} nodes", "Use a lower order.")
    return _evaluate(field, nodes)


@jax.jit
def _evaluate(field: Coefficient, nodes: Array) -> Array:
    return map_in_batches(field, nodes, 4 * math.prod(field_shape(field)))
