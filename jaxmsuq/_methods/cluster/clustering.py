"""Section 3.2: clusters of realizations, separately for each neighbourhood."""

import math
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._fem.system import Discretization
from ..._linalg.batching import map_in_batches, map_with_progress
from ..._problem.ensemble import Ensemble
from .distance import KL_MODES, MOST_SNAPSHOTS, SUBSET, TERMS, ReducedProblem, reduce_problem
from .kmeans import STARTS, cluster_means, kmeans, nearest
from .layout import Layout, gather
from .stencil import inverse_floats

Labels = Int[Array, "realizations neighbourhoods"]


@final
class Classifier(eqx.Module):
    """For each neighbourhood, what gives any realization its label."""

    problems: ReducedProblem
    centres: Float[Array, "neighbourhoods clusters features"]

    def __call__(self, layout: Layout, realizations: Float[Array, "realizations *cells"]) -> Labels:
        def label(problem: ReducedProblem, centres: Array, cells: Array) -> Array:
            return nearest(problem.coordinates(cells[None]), centres)[0]

        def labels(cells: Array) -> Array:
            local = gather(cells.ravel(), layout.oversampled.cells)
            return jax.vmap(label)(self.problems, self.centres, local)

        floats = layout.oversampled.cells.size + self.centres.size
        return map_in_batches(labels, lax.stop_gradient(realizations), floats)


@final
class Clustering(eqx.Module):
    """The task of clustering an ensemble. It carries no derivative: labels are held fixed."""

    discretization: Discretization
    layout: Layout
    ensemble: Ensemble
    key: PRNGKeyArray
    given: Labels | None
    """Labels that stand in for those of k-means."""
    clusters: int = eqx.field(static=True)
    loaded: bool = eqx.field(static=True)

    @property
    def floats(self) -> int:
        """What one neighbourhood works on."""
        count, shape = len(self.ensemble.weights), self.layout.oversampled.node_shape
        solves = SUBSET * 2 * inverse_floats(shape) + math.prod(shape) * (count + 4 * TERMS)
        return solves + STARTS * count * (self.clusters + KL_MODES * MOST_SNAPSHOTS)

    def run(self) -> tuple[Classifier | None, Labels]:
        if self.clusters == 1:
            return None, jnp.zeros((len(self.ensemble.weights), self.layout.count), int)
        task, indices = jax.tree.map(_constant, self), np.arange(self.layout.count)
        classifier, labels = map_with_progress(_cluster, task, indices, self.floats, "Clustering")
        return classifier, labels.T


def _constant(leaf: Any) -> Any:
    return lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf


def _cluster(task: Clustering, index: Int[Array, ""]) -> tuple[Classifier, Array]:
    layout, weights = task.layout, task.ensemble.weights
    keys = jax.random.split(jax.random.fold_in(task.key, index), 3)
    realizations = task.ensemble.realizations.reshape(len(weights), -1)
    cells = gather(realizations, layout.oversampled.cells[index])
    draws = jnp.log(weights) + jax.random.gumbel(keys[0], weights.shape)
    subset = cells[lax.top_k(draws, min(SUBSET, len(weights)))[1]]
    problem = reduce_problem(task.discretization, layout, index, subset, keys[1], task.loaded)
    points = problem.coordinates(cells)
    if task.given is None:
        centres = kmeans(points, weights, task.clusters, keys[2])
        return Classifier(problem, centres), nearest(points, centres)
    labels, nowhere = task.given[:, index], jnp.full((task.clusters, points.shape[1]), jnp.inf)
    return Classifier(problem, cluster_means(points, weights, labels, nowhere)), labels
