"""Sharing a batch of work among the devices of a mesh.

Every device holds all the data and runs the whole program. Only batches are split. Their results
are gathered again, so each process sees the same values and takes the same decisions on the host.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from .._checks import runs_eagerly

_AXIS = "jaxmsuq"
"""A mesh that the caller has set for other work has other axes, and splits nothing here."""


def flat_mesh(mesh: Any) -> Mesh:
    """The same devices along one axis."""
    if not isinstance(mesh, Mesh):
        raise ValueError(
            f'mesh must be a jax.sharding.Mesh, such as Mesh(jax.devices(), "all"), got {mesh!r}'
        )
    return Mesh(mesh.devices.ravel(), (_AXIS,), axis_types=(AxisType.Auto,))


def replicate(tree: Any, mesh: Mesh) -> Any:
    """Put the arrays of a pytree on every device."""
    arrays, rest = eqx.partition(tree, lambda leaf: isinstance(leaf, jax.Array))
    # Unlike `device_put`, this takes keys to the devices of other processes too.
    placed = jax.jit(lambda same: same, out_shardings=NamedSharding(mesh, PartitionSpec()))(arrays)
    return eqx.combine(placed, rest)


def on_devices_of(array: Array) -> contextlib.AbstractContextManager:
    """A context in which batches are split among the devices that `array` was replicated on."""
    mesh = jax.typeof(array).sharding.mesh
    if mesh.axis_names != (_AXIS,):
        return contextlib.nullcontext()
    if runs_eagerly(array):
        sharding: Any = array.sharding
        return jax.set_mesh(sharding.mesh)
    return jax.sharding.use_abstract_mesh(mesh)


def device_count() -> int:
    """How many devices a batch would be split among. Inside a split batch that is one."""
    mesh = jax.sharding.get_abstract_mesh()
    return mesh.size if mesh.axis_names == (_AXIS,) and not mesh.manual_axes else 1


def across_devices(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    """`function(shared, batch)`, for a function that treats each row of the batch on its own."""
    devices, count = device_count(), len(jax.tree.leaves(batch)[0])
    if devices == 1:
        return function(shared, batch)
    rows = jnp.minimum(jnp.arange(count + -count % devices), count - 1)
    whole, split = PartitionSpec(), PartitionSpec(_AXIS)
    run = jax.shard_map(function, in_specs=(whole, split), out_specs=split, check_vma=False)
    results = run(shared, jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], batch))
    return jax.tree.map(lambda leaf: jax.lax.with_sharding_constraint(leaf, whole)[:count], results)
