"""The online stage of `ClusterMultiscale`."""

import dataclasses
import math
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from ..._checks import as_floats
from ..._linalg.loops import map_with_progress
from ..._linalg.memory import require_memory
from ..._problem.coefficients import as_coefficient
from ..._problem.ensemble import Ensemble
from ..._problem.ensemble_solution import EnsembleSolution
from ..._problem.model import Model
from ..._problem.positivity import check_support
from ..._problem.quantities import measure
from ..._problem.sources import Source, load_of_realization, match_realizations
from . import by_ensemble, by_realization
from .basis import Basis
from .by_ensemble import JointSpace, Members
from .clustering import Classifier, Labels
from .coarse import CoarseInverse
from .layout import Layout
from .online import Online
from .sizes import Sizes
from .space import Nodes, Realization


@final
class ClusterModel(Model):
    """The bases of all clusters, and an ensemble whose realizations are assigned to them."""

    layout: Layout
    basis: Basis
    classifier: Classifier | None
    ensemble: Ensemble
    flat_labels: Labels
    inverses: CoarseInverse | None
    """The coarse factorization of the ensemble or of each realization, unless sources change it."""
    joint: bool = eqx.field(static=True)
    online: Online

    @property
    def labels(self) -> Int[Array, "realizations *neighbourhoods"]:
        """The cluster of each realization in the neighbourhood of each coarse node."""
        return self.flat_labels.reshape(*self.flat_labels.shape[:-1], *self.layout.shape)

    def assign(self, realizations: Ensemble | ArrayLike) -> "ClusterModel":
        """The model of other realizations, each put in the nearest cluster of each neighbourhood.

        The clusters and their bases stay as they are. This works under `jit`, `vmap` and `grad`.

        Args:
            realizations: One cell array, a stack of them, or an `Ensemble`.
        """
        grid = self.grid
        if not isinstance(realizations, Ensemble):
            single = _has_axes(realizations, grid.dimension)
            realizations = Ensemble([realizations] if single else realizations)
        ensemble = as_coefficient("realizations", realizations, grid)
        assert isinstance(ensemble, Ensemble)
        check_support("the ensemble", ensemble, grid)
        count = len(ensemble.weights)
        job = f"Assigning {count:,} realizations"
        require_memory(self._sizes.total(count), job, "Assign fewer at a time.")
        labels = _classify(self.classifier, self.layout, ensemble.realizations)
        return with_factors(dataclasses.replace(self, ensemble=ensemble, flat_labels=labels))

    @property
    def _members(self) -> Members:
        return Members(
            self._discretization, self.layout, self.basis, self.ensemble, self.flat_labels
        )

    @property
    def _sizes(self) -> Sizes:
        clusters, modes = self.basis.modes.shape[2:4]
        shape, counts = self.grid.shape, self.layout.shape
        return Sizes(shape, counts, clusters, modes, self.online.enrichments, self.joint)

    def _answer(self, source: Source) -> EnsembleSolution:
        match_realizations(source, self.ensemble)
        if self.joint:
            return _answer_jointly(self, source)
        indices, floats = np.arange(len(self.flat_labels)), self._sizes.realization
        values, added = map_with_progress(_answer_one, (self, source), indices, floats, "Solving")
        return _solution(values, self.ensemble.weights, added)

    def _measure(self, realization: Realization, values: Nodes, load: Array) -> Array:
        field = (realization.lift + values).reshape(load.shape)
        return measure(self.quantity, self._discretization, realization.form, field, load)


def with_factors(model: ClusterModel) -> ClusterModel:
    """The model with the coarse factorizations of its ensemble."""
    if model.online.enrichments:
        return model
    if model.joint:
        return dataclasses.replace(model, inverses=_factorize_jointly(model._members))
    indices, floats = np.arange(len(model.flat_labels)), model._sizes.realization
    inverses = map_with_progress(_factorize_one, model._members, indices, floats, "Factorizing")
    return dataclasses.replace(model, inverses=inverses)


def _has_axes(value: Any, count: int) -> bool:
    """Whether an array, or a list of arrays that may differ in shape, has `count` axes."""
    if isinstance(value, list | tuple) and value:
        return _has_axes(value[0], count - 1)
    return as_floats("realizations", value).ndim == count


@jax.jit
def _classify(classifier: Classifier | None, layout: Layout, realizations: Array) -> Labels:
    if classifier is None:
        return jnp.zeros((len(realizations), math.prod(layout.shape)), int)
    return classifier(layout, realizations)


def _factorize_one(members: Members, index: Array) -> CoarseInverse:
    return by_realization.factorize(members[index], members[index].space)


@jax.jit
def _factorize_jointly(members: Members) -> CoarseInverse:
    return JointSpace(members).factorize()


def _answer_one(shared: tuple[ClusterModel, Source], index: Array) -> tuple[Array, Array]:
    model, source = shared
    realization = model._members[index]
    inverse = jax.tree.map(lambda leaf: leaf[index], model.inverses)
    load = load_of_realization(source, model.grid, index)
    total = realization.total_load(load)
    values, added = by_realization.solve(realization, inverse, total, model.online)
    return model._measure(realization, values, load), added


@jax.jit
def _answer_jointly(model: ClusterModel, source: Source) -> EnsembleSolution:
    members, grid = model._members, model.grid
    loads = members.map(lambda k: members[k].total_load(load_of_realization(source, grid, k)))
    values, added = by_ensemble.solve(members, model.inverses, loads, model.online)
    measured = members.map(
        lambda k: model._measure(members[k], values[k], load_of_realization(source, grid, k))
    )
    return EnsembleSolution(measured, model.ensemble.weights, added)


_solution = jax.jit(EnsembleSolution)
