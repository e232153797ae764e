"""The global basis for one outcome.

The energy minimizers whose products with the coarse hats are prescribed span the same space as the
solutions for the hats as sources. So the basis is those solutions, boundary hats included. They are
solved a batch at a time, so that the work stays in the processor's cache.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, DTypeLike, Float

from ..._fem.partition import Partition, prolong
from ..._fem.system import Discretization, System, mass_form
from ..._linalg.batching import batch_size
from ..._linalg.dissection import Factorization, Multiplied, solve_nodes


@partial(jax.jit, static_argnums=(1, 2))
def hat_loads(
    discretization: Discretization, partition: Partition, dtype: DTypeLike
) -> Float[Array, "batches *nodes width"]:
    """The load of each hat on the free nodes. The last batch is filled with zeros."""
    grid, count = discretization.grid, math.prod(partition.node_shape)
    width = batch_size(count, 3 * math.prod(grid.node_shape))

    def batch(first: Array) -> Array:
        units = jnp.arange(count)[:, None] == first + jnp.arange(width)[None]
        hats = prolong(partition.hats(), units.astype(float).reshape(*partition.node_shape, width))
        return (mass_form(grid)(hats) * discretization.boundary.free(grid)[..., None]).astype(dtype)

    return jax.lax.map(batch, jnp.arange(0, count, width))


def hat_solutions(
    discretization: Discretization, system: System, partition: Partition
) -> Float[Array, "hats *nodes"]:
    """The solution for each hat, with zero boundary data. It has derivatives."""
    loads, many = hat_loads(discretization, partition, jnp.float64), system.for_many_loads()
    solutions = jax.lax.map(lambda batch: jnp.moveaxis(many.solve(batch), -1, 0), loads)
    return solutions.reshape(-1, *discretization.grid.node_shape)[: math.prod(partition.node_shape)]


def hat_tiles(
    system: System, loads: Float[Array, "batches *nodes width"], tiling: Partition
) -> Float[Array, "tiles tile_nodes columns"]:
    """The same in tiles, in the precision of `loads`, with neither derivatives nor a check."""
    if not isinstance(system.factors, Factorization):
        return _iterate_into_tiles(system, loads, tiling)
    return _solve_into_tiles(_multiply_out(system.factors, loads.dtype), loads, tiling)


@partial(jax.jit, static_argnums=1)
def _multiply_out(factors: Factorization, dtype: DTypeLike) -> Multiplied:
    return Multiplied(jax.tree.map(lambda block: block.astype(dtype), factors))


@partial(jax.jit, static_argnums=2)
def _solve_into_tiles(multiplied: Multiplied, loads: Array, tiling: Partition) -> Array:
    batches, width = len(loads), loads.shape[-1]

    def store(tiles: Array, index: Array) -> tuple[Array, None]:
        batch = tiling.split(solve_nodes(multiplied, loads[index]))
        return jax.lax.dynamic_update_slice_in_dim(tiles, batch, index * width, -1), None

    tiles = jax.lax.empty((tiling.elements, tiling.tile_nodes, batches * width), loads.dtype)
    return jax.lax.scan(store, tiles, jnp.arange(batches))[0]


@partial(jax.jit, static_argnums=2)
def _iterate_into_tiles(system: System, loads: Array, tiling: Partition) -> Array:
    def solve(batch: Array) -> Array:
        return tiling.split(system.solve(batch.astype(float)).astype(loads.dtype))

    tiles = jnp.moveaxis(jax.lax.map(solve, loads), 0, 2)
    return tiles.reshape(*tiles.shape[:2], -1)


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
    fixed = discretization.boundary.values(discretization.grid)
    return values.at[0].add(fixed) if lifted else values
