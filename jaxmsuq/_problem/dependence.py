"""Finding the variables on which a random field depends, cell by cell."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._chaos.variables import Variable
from .._checks import is_concrete
from .._fem import q1
from .._fem.grid import Grid
from .._linalg.batching import map_in_batches
from .coefficients import Coefficient, Linear

_PROBED = np.r_[1e-4, np.linspace(0.02, 0.98, 62), 1 - 1e-4]
"""The quantiles of each variable at which a `Parametric` field is probed."""


def dependence(
    fields: Sequence[Coefficient], count: int, grid: Grid
) -> Bool[np.ndarray, "cells variables"]:
    """Whether any field, on cells or nodes, changes in a cell with each of `count` variables.

    `Affine` and `LogAffine` tell by their terms, and any other field is probed. A field that is
    being traced is taken to depend on every variable everywhere.
    """
    depends = np.zeros((*grid.shape, count), bool)
    for field in fields:
        if field.variables:
            own = np.moveaxis(_changes(field), 0, -1)
            on_nodes = own.shape[:-1] == grid.node_shape
            depends |= np.any(q1.corners(own, grid.dimension), axis=0) if on_nodes else own
    return depends.reshape(math.prod(grid.shape), count)


def spread_outcomes(
    variables: Sequence[Variable], levels: Float[np.ndarray, " count"]
) -> Float[np.ndarray, "outcomes variables"]:
    """A fixed Latin hypercube of quantiles, from all at their lowest to all at their highest."""
    if not variables:
        return np.zeros((1, 0))
    random = np.random.default_rng(0)
    orders = (np.r_[levels[0], random.permutation(levels[1:-1]), levels[-1]] for _ in variables)
    with jax.ensure_compile_time_eval():
        return np.stack([v.quantile(p) for v, p in zip(variables, orders, strict=True)], axis=1)


def _changes(field: Coefficient) -> Bool[np.ndarray, "variables *shape"]:
    if isinstance(field, Linear) and is_concrete(field.terms):
        return np.asarray(field.terms) != 0
    if not is_concrete(field):
        return np.ones(len(field.variables), bool)
    outcomes = spread_outcomes(field.variables, _PROBED)
    with jax.ensure_compile_time_eval():
        return np.asarray(_probe(field, outcomes))


@jax.jit
def _probe(field: Coefficient, outcomes: Array) -> Bool[Array, "variables *shape"]:
    """Exchange one variable at a time between pairs of outcomes, and see what changes."""
    floats = 4 * jax.eval_shape(field, outcomes[0]).size

    def changes(exchanged: Array) -> Array:
        others = jnp.where(exchanged[None], outcomes[::-1], outcomes)
        differ = map_in_batches(lambda xi: field(xi[0]) != field(xi[1]), (outcomes, others), floats)
        return differ.any(axis=0)

    return jax.lax.map(changes, jnp.eye(outcomes.shape[1], dtype=bool))
