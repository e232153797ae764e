"""The global basis for one outcome.

The energy minimizers whose products with the coarse hats are prescribed span the same space as the
solutions for the hats as sources. So the basis is those solutions, boundary hats included.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem.partition import Partition, prolong
from ..._fem.system import Discretization, System, mass_form
from ..._linalg.batching import batch_size

_FLOATS_PER_NODE = 4
"""What a solve works on for each node and column."""


def hat_solutions(
    discretization: Discretization, system: System, partition: Partition
) -> Float[Array, "hats *nodes"]:
    """The solution for each coarse hat as the source, with zero boundary data."""
    grid, count = discretization.grid, math.prod(partition.node_shape)
    width = batch_size(count, _FLOATS_PER_NODE * math.prod(grid.node_shape))

    def solve(first: Array) -> Array:
        units = jnp.arange(count)[:, None] == first + jnp.arange(width)[None]
        hats = prolong(partition.hats(), units.astype(float).reshape(*partition.node_shape, width))
        return jnp.moveaxis(system.solve(mass_form(grid)(hats)), -1, 0)

    return jax.lax.map(solve, jnp.arange(0, count, width)).reshape(-1, *grid.node_shape)[:count]


def particular_solutions(
    discretization: Discretization, system: System, listed: Float[Array, "listed *nodes"]
) -> Float[Array, "particular *nodes"]:
    """The solution for the boundary data, unless that is zero, and for each listed load."""
    lifted = not discretization.boundary.homogeneous
    if lifted:
        listed = jnp.concatenate([discretization.boundary_load(system.form)[None], listed])
    if not len(listed):
        return listed
    values = jnp.moveaxis(system.solve(jnp.moveaxis(listed, 0, -1)), -1, 0)
    return (
        values.at[0].add(discretization.boundary.values(discretization.grid)) if lifted else values
    )
