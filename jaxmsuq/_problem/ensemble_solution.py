"""Solutions with one value for each realization, and the errors between two of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._checks import is_concrete
from .._fem.grid import Grid
from .._fem.system import mass_form
from .._linalg.batching import map_in_batches
from .distribution import as_probabilities, as_thresholds, weighted_quantiles
from .ensemble import as_index, pick
from .solution import Solution, each_in_batch, safe_root

_SUBSET = 10


@final
class EnsembleSolution(Solution):
    """The value for every realization. Statistics are those of this weighted list itself.

    Attributes:
        values: The values, with the realizations along the first axis.
        weights: Their probabilities.
        enriched: For each realization, the number of online basis functions that it was given.
    """

    values: Float[Array, "realizations *shape"]
    weights: Float[Array, " realizations"]
    enriched: Int[Array, " realizations"]
    converged: Bool[Array, ""]
    unresolved: Float[Array, ""]

    def __init__(self, values: Array, weights: Array, enriched: Array | None = None) -> None:
        self.converged = jnp.isfinite(values.sum() + weights.sum())
        self.values, self.weights = values * jnp.where(self.converged, 1.0, jnp.nan), weights
        self.enriched = jnp.zeros(len(weights), int) if enriched is None else enriched
        self.unresolved = jnp.zeros(())

    @property
    def mean(self) -> Array:
        return _moments(self)[0]

    @property
    def variance(self) -> Array:
        return _moments(self)[1]

    def __call__(self, index: ArrayLike | Sequence[ArrayLike]) -> Array:
        """The value for one realization, or for an array of them."""
        numbers = as_index(index, self.weights.shape[-1])
        return each_in_batch(lambda u: pick(u.values, numbers), self)

    def quantile(self, q: ArrayLike) -> Array:
        levels = as_probabilities(q)
        return each_in_batch(lambda u: weighted_quantiles(u.values, u.weights, levels), self)

    def exceedance(self, threshold: ArrayLike) -> Array:
        return _exceedance(self, as_thresholds(threshold, self.values.shape[self.weights.ndim :]))


class EnsembleErrors(NamedTuple):
    """Relative L2 errors: of the realizations (`e1`) and of their mean (`e2`)."""

    e1: Float[Array, ""]
    e2: Float[Array, ""]
    e1_subset: Float[Array, ""]
    e2_subset: Float[Array, ""]


def ensemble_errors(
    grid: Grid, solution: Solution, reference: Solution, subset: ArrayLike | None = None
) -> EnsembleErrors:
    """The four error measures of Chung, Efendiev, Leung and Zhang, relative to `reference`.

    `e1` is the root of the weighted mean of the squared L2 errors of the realizations, and `e2` is
    the L2 error of the mean. `e1_subset` and `e2_subset` weigh a few realizations equally instead.

    Args:
        grid: The problem's grid.
        solution: The field on the nodes for an `Ensemble`.
        reference: The same from another method, usually `Sampling()`.
        subset: The indices of those few realizations. `None` is the first ten.
    """
    ours, exact = _fields("solution", solution, grid), _fields("reference", reference, grid)
    count = len(exact.weights)
    if len(ours.weights) != count:
        raise ValueError(f"solution has {len(ours.weights)} realizations, and reference {count}")
    if is_concrete(ours.weights, exact.weights) and not np.allclose(ours.weights, exact.weights):
        raise ValueError("solution and reference must weigh their realizations alike")
    index = as_index(np.arange(min(count, _SUBSET)) if subset is None else subset, count).ravel()
    if not index.size:
        raise ValueError("subset must name at least one realization")
    return _errors(grid, ours.values, exact.values, exact.weights, index)


def _fields(name: str, solution: Any, grid: Grid) -> EnsembleSolution:
    if not isinstance(solution, EnsembleSolution) or solution.values.shape[1:] != grid.node_shape:
        raise ValueError(
            f"{name} must be the solution for an Ensemble on the grid's {grid.node_shape} nodes, "
            "not an observed quantity or a batch"
        )
    return solution


@jax.jit
def _errors(grid: Grid, ours: Array, exact: Array, weights: Array, index: Array) -> EnsembleErrors:
    mass = mass_form(grid)

    def squared_norms(fields: Array) -> Array:
        def one(field: Array) -> Array:
            return mass.cell_energies(field[..., None]).sum()

        return map_in_batches(one, fields, 2 * fields[0].size)

    def sizes(fields: Array) -> Array:
        means = jnp.stack([jnp.tensordot(weights, fields, 1), pick(fields, index).mean(axis=0)])
        each, of_means = squared_norms(fields), squared_norms(means)
        return jnp.stack([weights @ each, of_means[0], pick(each, index).mean(), of_means[1]])

    error = sizes(ours - exact)
    return EnsembleErrors(*safe_root(error / jnp.where(error == 0, 1.0, sizes(exact))))


@jax.jit
def _moments(solution: EnsembleSolution) -> tuple[Array, Array]:
    def moments(u: EnsembleSolution) -> tuple[Array, Array]:
        first = u.values[0]  # Measured from it, equal values have a variance of exactly zero.
        offset = jnp.tensordot(u.weights, u.values - first[None], 1)
        squares = (u.values - first[None] - offset[None]) ** 2
        return first + offset, jnp.tensordot(u.weights, squares, 1)

    return each_in_batch(moments, solution)


@jax.jit
def _exceedance(solution: EnsembleSolution, limits: Array) -> Array:
    def share(u: EnsembleSolution) -> Array:
        def add(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
            values, weight = item
            return total + jnp.where(
                jnp.broadcast_to(values, limits.shape) > limits, weight, 0
            ), None

        total = jax.lax.scan(add, jnp.zeros(limits.shape), (u.values, u.weights))[0]
        return jnp.where(u.converged, jnp.minimum(total, 1.0), jnp.nan)

    return each_in_batch(share, solution)
