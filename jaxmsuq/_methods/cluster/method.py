"""The settings of the cluster-based method, and its offline stage."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from ..._checks import (
    as_choice,
    as_count,
    as_count_or_counts,
    as_key,
    as_tolerance,
    is_concrete,
    refuse_where,
)
from ..._fem.grid import Grid
from ..._fem.partition import coarse_counts
from ..._fem.system import Discretization
from ..._linalg.memory import require_memory
from ..._problem.diffusion import Diffusion
from ..._problem.ensemble import Ensemble
from ..._problem.model import Method
from ..._problem.problems import discretize
from .basis import BasisTask, rim_size
from .clustering import Labels, cluster
from .layout import Layout, make_layout
from .local import make_domain
from .model import ClusterModel, with_factors
from .online import Online
from .sizes import Sizes

_REMEDY = "Use fewer clusters, modes or enrichments, or elements about ten cells wide."


@final
class ClusterMultiscale(Method):
    """Multiscale bases that similar realizations of an `Ensemble` share.

    After Chung, Efendiev, Leung and Zhang, *Cluster-based generalized multiscale finite element
    method for elliptic PDEs with random coefficients*. Around each coarse node the realizations are
    clustered by their local solutions, and each cluster gets a basis from its mean coefficient.
    The model has the `labels`, and can `assign` realizations that it has not seen.

    Args:
        coarse: The number of coarse elements along each axis, or one number for all. It need not
            divide the grid. An axis with one element is not split, which suits thin reservoirs.
        clusters: The number of clusters around each coarse node.
        modes: The number of basis functions of each cluster.
        key: A JAX key, such as `jax.random.key(0)`.
        coupling: `"realization"` solves a coarse problem for each realization. `"ensemble"` solves
            one for all, in which the realizations of a cluster share their coefficients.
        enrichments: The most rounds of online enrichment for each source. A round solves for the
            residual on the neighbourhoods that need it, and adds the results to the basis.
        iterations: The most steps of conjugate gradients on the fine grid that follow, with the
            coarse solve as preconditioner. They factorize nothing, so in 3D they are far cheaper
            than enrichment. Only for `coupling="realization"`.
        tol: The residual, relative to the solution in the energy norm, at which a realization or a
            neighbourhood needs no more enrichment or iterations.
        snapshots: `"full"` extends every boundary node of a neighbourhood. `"randomized"` extends
            a few random data on a larger box. `None` is randomized in 3D, and otherwise full.
        labels: Your own clusters, such as geological scenarios, in place of those of k-means:
            integers of shape `(realizations,)`, or of the shape of a model's `labels`.
    """

    coarse: tuple[int, ...] | int = eqx.field(static=True)
    clusters: int = eqx.field(static=True)
    modes: int = eqx.field(static=True)
    key: PRNGKeyArray
    coupling: str = eqx.field(static=True)
    enrichments: int = eqx.field(static=True)
    iterations: int = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    snapshots: str | None = eqx.field(static=True)
    labels: Int[Array, "realizations ..."] | None

    _takes_ensembles: ClassVar[bool] = True

    def __init__(
        self,
        coarse: int | Sequence[int],
        clusters: int,
        modes: int,
        key: PRNGKeyArray,
        coupling: str = "realization",
        enrichments: int = 0,
        *,
        iterations: int = 0,
        tol: float = 1e-6,
        snapshots: str | None = None,
        labels: ArrayLike | None = None,
    ) -> None:
        self.coarse, self.key = as_count_or_counts("coarse", coarse), as_key("key", key)
        self.clusters, self.modes = as_count("clusters", clusters), as_count("modes", modes)
        self.coupling = as_choice("coupling", coupling, ("realization", "ensemble"))
        self.enrichments = as_count("enrichments", enrichments, 0)
        self.iterations, self.tol = as_count("iterations", iterations, 0), as_tolerance("tol", tol)
        if self.iterations and coupling == "ensemble":
            raise ValueError('iterations needs coupling="realization". Use enrichments instead.')
        kinds = ("full", "randomized")
        self.snapshots = None if snapshots is None else as_choice("snapshots", snapshots, kinds)
        self.labels = None if labels is None else _as_labels(labels, self.clusters)

    def _prepare(self, problem: Diffusion) -> ClusterModel:
        ensemble, joint = self._ensemble(problem), self.coupling == "ensemble"
        discretization, layout = discretize(problem), self._layout(problem.grid, ensemble)
        keys, given = jax.random.split(self.key), self._given(layout, len(ensemble.weights))
        task = self._basis_task(discretization, layout, ensemble, keys[1])
        classifier, labels = cluster(task.domain, ensemble, self.clusters, keys[0], joint, given)
        online = Online.of(self.enrichments, self.iterations, self.tol)
        parts = (layout, task.run(labels, self.clusters), classifier, ensemble, labels, None)
        return with_factors(ClusterModel(discretization, *parts, joint, online))

    def _ensemble(self, problem: Diffusion) -> Ensemble:
        if not isinstance(problem.coefficient, Ensemble):
            raise ValueError(
                "ClusterMultiscale needs a coefficient that is an Ensemble. For random "
                "variables use Multiscale or Sampling, or draw an Ensemble from them."
            )
        if self.clusters > (count := len(problem.coefficient.weights)):
            raise ValueError(
                f"clusters must not exceed the {count} realizations, got {self.clusters}"
            )
        return problem.coefficient

    def _layout(self, grid: Grid, ensemble: Ensemble) -> Layout:
        """The coarse grid, once it is known to be valid and to fit in memory."""
        counts = coarse_counts(self.coarse, grid.shape)
        if max(counts) == 1:
            raise ValueError(f"coarse must be at least 2 along some axis, got {self.coarse}")
        shape, joint = tuple(k + (k > 1) for k in counts), self.coupling == "ensemble"
        sizes = Sizes(grid.shape, shape, self.clusters, self.modes, self.enrichments, joint)
        job = f"ClusterMultiscale on {math.prod(shape):,} neighbourhoods"
        require_memory(sizes.total(len(ensemble.weights)), job, _REMEDY)
        return make_layout(grid.shape, counts)

    def _basis_task(
        self, discretization: Discretization, layout: Layout, ensemble: Ensemble, key: PRNGKeyArray
    ) -> BasisTask:
        default = "randomized" if discretization.grid.dimension == 3 else "full"
        randomized = (self.snapshots or default) == "randomized"
        count = 2 * self.modes + 16 if randomized else rim_size(discretization, layout)
        domain = make_domain(discretization, layout)
        task = BasisTask(domain, ensemble, key, self.modes, max(count, self.modes), randomized)
        remedy = 'Use more coarse elements, or snapshots="randomized".'
        require_memory(task.floats, f"A neighbourhood with {count:,} snapshots", remedy)
        return task

    def _given(self, layout: Layout, count: int) -> Labels | None:
        if self.labels is None:
            return None
        if self.labels.shape not in ((count,), (count, *layout.shape)):
            raise ValueError(
                f"labels must have shape {(count,)} or {(count, *layout.shape)}, "
                f"got {self.labels.shape}"
            )
        return jnp.broadcast_to(self.labels.reshape(count, -1), (count, layout.count))


def _as_labels(value: Any, clusters: int) -> Array:
    labels = np.asarray(value) if is_concrete(value) else jnp.asarray(value)
    if labels.dtype.kind not in "iu":
        raise ValueError(f"labels must be integers, got an array of {labels.dtype}")
    if is_concrete(labels):
        stray = (labels < 0) | (labels >= clusters)
        refuse_where(stray, labels, f"labels must be from 0 to {clusters - 1}")
    return jnp.asarray(labels, int).clip(0, clusters - 1)
