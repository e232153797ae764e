"""Section 3.2: clusters of realizations, separately for each neighbourhood.

Nothing here carries a derivative, so derivatives of a model hold its labels fixed.
"""

import math
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._fem.stencil import inverse_floats
from ..._linalg.batching import map_in_batches
from ..._linalg.loops import map_with_progress
from ..._problem.ensemble import Ensemble
from .distance import FEATURES, SUBSET, TERMS, TRIALS, ReducedProblem, reduce_problem
from .kmeans import STARTS, cluster_means, kmeans, nearest
from .layout import Layout, gather
from .local import Domain

Labels = Int[Array, "realizations neighbourhoods"]
Coordinates = Float[Array, "neighbourhoods realizations features"]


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


def cluster(
    domain: Domain,
    ensemble: Ensemble,
    count: int,
    key: PRNGKeyArray,
    loaded: bool,
    given: Labels | None,
) -> tuple[Classifier | None, Labels]:
    """Form `count` clusters in each neighbourhood, by k-means unless the labels are `given`."""
    layout, realizations = domain.layout, len(ensemble.weights)
    if count == 1:
        return None, jnp.zeros((realizations, layout.count), int)
    (domain, ensemble), keys = jax.tree.map(_constant, (domain, ensemble)), jax.random.split(key)
    shape, shared = layout.oversampled.node_shape, (domain, ensemble, keys[0], np.array(loaded))
    floats = SUBSET * 2 * inverse_floats(shape) + math.prod(shape) * (realizations + 4 * TERMS)
    indices = np.arange(layout.count)
    problems, points = map_with_progress(_coordinates, shared, indices, floats, "Clustering")
    if given is not None:
        return Classifier(problems, _given_centres(points, ensemble.weights, given, count)), given
    centres, labels = _kmeans_everywhere(points, ensemble.weights, count, keys[1])
    return Classifier(problems, centres), labels


def _constant(leaf: Any) -> Any:
    return lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf


def _coordinates(
    shared: tuple[Domain, Ensemble, PRNGKeyArray, Array], index: Int[Array, ""]
) -> tuple[ReducedProblem, Float[Array, "realizations features"]]:
    domain, ensemble, key, loaded = shared
    boxes, count = domain.layout.oversampled, len(ensemble.weights)
    # All in one draw, because each takes most of a second to compile.
    noise = jax.random.normal(jax.random.fold_in(key, index), (count + TRIALS * boxes.cut[0].size,))
    # Drawn by weight, without replacement: the first of exponential clocks with those rates.
    clocks = -jnp.log(lax.erfc(noise[:count] / math.sqrt(2)) / 2) / ensemble.weights
    cells = gather(ensemble.realizations.reshape(count, -1), boxes.cells[index])
    subset = cells[lax.top_k(-clocks, min(SUBSET, count))[1]]
    problem = reduce_problem(domain, index, subset, noise[count:].reshape(TRIALS, -1), loaded)
    return problem, problem.coordinates(cells)


@eqx.filter_jit
def _kmeans_everywhere(
    points: Coordinates, weights: Array, count: int, key: PRNGKeyArray
) -> tuple[Array, Labels]:
    def one(item: tuple[Array, Array]) -> tuple[Array, Array]:
        centres = kmeans(item[0], weights, item[1])
        return centres, nearest(item[0], centres)

    chances = jax.random.uniform(key, (len(points), STARTS, count))
    floats = STARTS * len(weights) * count * FEATURES
    centres, labels = map_in_batches(one, (points, chances), floats)
    return centres, labels.T


@eqx.filter_jit
def _given_centres(points: Coordinates, weights: Array, labels: Labels, count: int) -> Array:
    nowhere = jnp.full((count, FEATURES), jnp.inf)
    return jax.vmap(cluster_means, (0, None, 1, None))(points, weights, labels, nowhere)
