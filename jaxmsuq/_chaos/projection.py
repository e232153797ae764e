"""Linear maps from a function's values at nodes to its chaos coefficients."""

import abc
import math
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._checks import as_count, is_concrete, refuse_where
from .._linalg.batching import batch_size
from .._linalg.memory import require_memory
from .arrays import AnyArray, host_floats, namespace, on_host, ragged_range
from .indices import IndexSet, as_index_set, check_degrees, count_tensor, digits, require_fit
from .ladders import check_rule
from .quadrature import rule_sizes, tensor_gauss
from .smolyak import Combination, SparseColumns, measure_grid
from .variables import Variable, as_variables


class Projection(eqx.Module):
    """A quadrature rule, and the matrix that takes values at its nodes to chaos coefficients.

    There is no internal aliasing: any combination of the polynomials of `indices` is recovered
    exactly. The first row of the matrix is `weights`, some of which may be negative.
    """

    nodes: Float[AnyArray, "nodes variables"]
    weights: Float[AnyArray, " nodes"]
    indices: IndexSet = eqx.field(static=True)

    def coefficients(
        self, values: Float[ArrayLike, "nodes *shape"]
    ) -> Float[AnyArray, "polynomials *shape"]:
        """The coefficients of the function with these values. The matrix is never formed."""
        array = host_floats("values", values)
        if array.shape[:1] != self.weights.shape:
            raise ValueError(
                f"values must have {len(self.weights)} entries along their first axis, one for "
                f"each node, got shape {array.shape}"
            )
        flat = self._apply(array.reshape(len(array), math.prod(array.shape[1:])))
        return flat.reshape(len(self.indices), *array.shape[1:])

    def columns(self, batch: Int[AnyArray, " batch"]) -> Float[AnyArray, "polynomials batch"]:
        """The columns of the matrix for the nodes at the places `batch`, which may be traced.

        Summing `columns(batch) @ values[batch]` over batches gives the coefficients. A place past
        the last node gives zeros, so a ragged last batch can be filled by counting on.
        """
        batch = on_host(batch)
        xp, count = namespace(self, batch), len(self.weights)
        block = self._columns(xp.minimum(batch, count - 1))
        return namespace(block, batch).where((batch < count)[None], block, 0.0)

    def matrix(self) -> Float[AnyArray, "polynomials nodes"]:
        """The whole matrix."""
        polynomials, nodes = len(self.indices), len(self.weights)
        job = f"The matrix of {polynomials:,} polynomials by {nodes:,} nodes"
        require_memory(3 * polynomials * nodes, job, "Use a lower order or fewer variables.")
        return self._columns(np.arange(nodes))

    @abc.abstractmethod
    def _apply(self, values: AnyArray) -> AnyArray:
        """The matrix times a matrix of values."""

    @abc.abstractmethod
    def _columns(self, batch: AnyArray) -> AnyArray:
        """`columns`, for places that exist."""


@final
class TensorProjection(Projection):
    """Some rows of a Kronecker product, which is applied one variable at a time."""

    transforms: tuple[Float[AnyArray, "degrees points"], ...]

    def _apply(self, values: AnyArray) -> AnyArray:
        xp, outputs, done = namespace(self.transforms, values), values.shape[1], 1
        places, waiting = np.zeros(len(self.indices), int), len(values)
        for transform, degrees in zip(self.transforms, self.indices.array.T, strict=True):
            height, width = transform.shape
            waiting //= width
            stacked = values.reshape(done, width, waiting * outputs)
            values = xp.matmul(on_host(transform)[None], stacked)
            done, places = done * height, places * height + degrees
        return values.reshape(done, outputs)[places]

    def _columns(self, batch: AnyArray) -> AnyArray:
        xp = namespace(self.transforms, batch)
        points = digits(batch, [transform.shape[1] for transform in self.transforms])
        block = xp.ones((len(self.indices), len(batch)))
        for transform, degrees, point in zip(
            self.transforms, self.indices.array.T, points, strict=True
        ):
            block *= xp.asarray(transform)[:, point][degrees]
        return block


@final
class SparseProjection(Projection):
    """A sparse matrix: on a sparse grid, most nodes bear on few polynomials."""

    sparse: SparseColumns

    def _apply(self, values: AnyArray) -> AnyArray:
        if not is_concrete(self.sparse, values):
            return _apply_in_batches(self, values)
        from scipy.sparse import csc_array

        shape = (len(self.indices), len(values))
        return csc_array(tuple(map(np.asarray, self.sparse)), shape=shape) @ values

    def _columns(self, batch: AnyArray) -> AnyArray:
        if not is_concrete(self.sparse, batch):
            return _scatter_columns(self, batch)
        entries, rows, starts = map(np.asarray, self.sparse)
        columns, offsets = ragged_range(starts[batch + 1] - starts[batch])
        places = starts[batch][columns] + offsets
        block = np.zeros((len(self.indices), len(batch)))
        block[rows[places], columns] = entries[places]
        return block


@jax.jit
def _scatter_columns(projection: SparseProjection, batch: Array) -> Array:
    entries, rows, starts = map(jnp.asarray, projection.sparse)
    count = len(projection.indices)
    places = starts[batch][None] + jnp.arange(count)[:, None]
    targets = jnp.where(places < starts[batch + 1][None], rows.at[places].get(mode="clip"), count)
    block = jnp.zeros(places.shape).at[targets.astype(int), jnp.arange(len(batch))[None]]
    return block.add(entries.at[places].get(mode="clip"), mode="drop")


@jax.jit
def _apply_in_batches(projection: Projection, values: Array) -> Array:
    size = batch_size(len(values), 3 * len(projection.indices))

    @jax.checkpoint
    def share(start: Array) -> Array:
        batch = start + jnp.arange(size)
        return jnp.matmul(projection.columns(batch), values.at[batch].get(mode="clip"))

    zero = jnp.zeros((len(projection.indices), values.shape[1]))
    starts = jnp.arange(0, len(values), size)
    return jax.lax.scan(lambda total, start: (total + share(start), None), zero, starts)[0]


def tensor_projection(
    variables: Sequence[Variable], points: int | Sequence[int], indices: IndexSet | None = None
) -> Projection:
    """The tensor Gauss rule, onto every degree below `points` or onto `indices` among those."""
    rule, sizes = tensor_gauss(variables, points), rule_sizes(variables, points)
    if indices is None:
        indices = IndexSet.tensor(len(sizes), [size - 1 for size in sizes])
    check_degrees("indices", indices, variables)
    degrees = indices.array.max(axis=0)
    claim = "points must exceed the highest degree of indices in each variable"
    refuse_where(degrees >= sizes, np.array(sizes), claim, "variable")
    transforms = tuple(
        variable._standard_gauss(size).transform[: degree + 1]
        for variable, size, degree in zip(variables, sizes, degrees.tolist(), strict=True)
    )
    return TensorProjection(rule.nodes, rule.weights, indices, transforms)


def smolyak_projection(
    variables: Sequence[Variable], level: int, rule: str = "gauss"
) -> Projection:
    """The sparse grid of `level`, onto every polynomial that it resolves. Level 1 is one node.

    Its weights are exact to total degree `2 * level - 1`, and its polynomials include total degree
    `level - 1`. `rule` is "gauss" or, for uniform variables, "clenshaw-curtis" or "patterson".
    """
    variables, level = as_variables("variables", variables), as_count("level", level)
    check_rule(rule, variables, level, "level")
    nodes, _ = measure_grid(variables, level, rule)
    job = f"The sparse grid of level {level}, with up to {nodes:,.0f} nodes,"
    require_fit(lambda level: measure_grid(variables, level, rule)[1], level, job, "level={}")
    return _sparse_projection(Combination(variables, level, rule))


def projection_for_order(variables: Sequence[Variable], order: int) -> Projection:
    """Onto total degree `order`, by the tensor or the sparse Gauss grid, whichever is smaller."""
    variables, order = as_variables("variables", variables), as_count("order", order, least=0)
    check_rule("gauss", variables, order, "order")

    def tensor_nodes(order: int) -> float:
        return count_tensor(rule_sizes(variables, order + 1), order + 1)

    def choose(order: int) -> tuple[float, float]:
        """The nodes of the smaller grid, and the floats that it takes to build."""
        nodes = tensor_nodes(order)
        tensor = nodes, (3 * len(variables) + 2) * nodes
        sparse = measure_grid(variables, order + 1, "gauss")
        return sparse if sparse[0] < nodes else tensor

    nodes = choose(order)[0]
    job = f"The rule for order {order}, with up to {nodes:,.0f} nodes,"
    require_fit(lambda order: choose(order)[1], order, job, "order={}")
    if nodes == tensor_nodes(order):
        return tensor_projection(variables, order + 1, as_index_set(order, variables))
    return _sparse_projection(Combination(variables, order + 1, "gauss"))


def _sparse_projection(combination: Combination) -> Projection:
    nodes, indices, sparse = combination.build()
    return SparseProjection(nodes, sparse.entries[sparse.starts[:-1]], indices, sparse)
