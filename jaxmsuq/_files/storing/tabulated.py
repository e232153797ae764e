"""Replacing a `Parametric` function, which is code, by the values that a model needs of it."""

import dataclasses
import math
from typing import Any, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.batching import map_in_batches
from ..._linalg.memory import require_memory
from ..._methods.collocation import CollocationModel
from ..._problem.coefficients import Coefficient, Parametric, field_shape


@final
class Tabulated(Coefficient):
    """A field that is known at some outcomes, and is NaN at any other."""

    nodes: Float[Array, "nodes variables"]
    values: Float[Array, "nodes *cells"]

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        same = (self.nodes == xi[None]).all(axis=1)
        return jnp.where(same.any(), self.values[jnp.argmax(same)], jnp.nan)


def without_function(value: Any) -> Any:
    """A collocation model only ever evaluates its coefficient at its nodes."""
    if not isinstance(value, CollocationModel) or value.projection is None:
        return value
    field, nodes = value.coefficient, jnp.asarray(value.projection.nodes)
    if not isinstance(field, Parametric) or nodes.ndim != 2:
        return value
    cells, job = math.prod(field_shape(field)), f"Storing the coefficient at {len(nodes):,} nodes"
    require_memory(2 * len(nodes) * cells, job, "Use an Affine or LogAffine coefficient.")
    table = Tabulated(field.variables, nodes, _tabulate(field, nodes, cells))
    return dataclasses.replace(value, coefficient=table)


@jax.jit(static_argnums=2)
def _tabulate(field: Coefficient, nodes: Array, cells: int) -> Array:
    return map_in_batches(field, nodes, cells)
