"""Every experiment, run when it is first needed."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

import jaxmsuq as mq
from jaxmsuq._methods.cluster.model import with_factors

from .fields import moving_inclusions, oscillatory
from .published import MODES

SUBSET, MOST_CLUSTERS, ONLINE_MODES = 10, 10, 3


class Sizes(NamedTuple):
    cells: int
    coarse: int
    realizations: int
    rounds: tuple[int, ...]


FULL = Sizes(100, 10, 60, (1, 2, 3, 4, 5, 6, 7))
QUICK = Sizes(30, 5, 12, (1, 2, 3, 7))


class Round(NamedTuple):
    """The first `SUBSET` realizations after some rounds of enrichment."""

    unknowns: float
    e1: float
    e2: float


class Results:
    """What the tables, the figures and the claims show. Errors are in percent."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes, self.grid = sizes, mq.Grid((sizes.cells,) * 2)
        self.fields = {
            1: moving_inclusions(sizes.cells, sizes.realizations),
            2: oscillatory(sizes.cells, sizes.realizations),
        }
        self._reference = functools.cache(self._solve_exactly)
        self._model = functools.cache(self._prepare)
        self.offline, self.online = functools.cache(self._offline), functools.cache(self._online)

    def own_basis(self, case: int, modes: int, interior: bool) -> float:
        """e1 over the first realizations, where each has a basis of its own."""
        return self.offline(case, None, modes, interior)[2]

    def _offline(self, case: int, clusters: int | None, modes: int, interior: bool) -> np.ndarray:
        model = with_factors(_with_fewer_functions(self._model(case, clusters), modes, interior))
        return 100 * np.array(mq.ensemble_errors(self.grid, model(1.0), self._reference(case)))

    def _online(self, case: int, clusters: int) -> dict[int, Round]:
        model = _with_fewer_functions(self._model(case, clusters), ONLINE_MODES, False)
        unknowns = ONLINE_MODES * (self.sizes.coarse + 1) ** 2
        rounds = {0: Round(unknowns, *self.offline(case, clusters, ONLINE_MODES, False)[2:])}
        few = _first_realizations(model)
        for count in self.sizes.rounds:
            u = _stopped_after(few, count, self.sizes.rounds[-1])(1.0)
            exact = eqx.tree_at(lambda u: u.values, u, self._reference(case)(np.arange(SUBSET)))
            errors = 100 * np.array(mq.ensemble_errors(self.grid, u, exact))
            rounds[count] = Round(unknowns + float(np.mean(u.enriched)), *errors[2:])
        return rounds

    def _problem(self, case: int, weights: np.ndarray | None = None) -> mq.Diffusion:
        return mq.Diffusion(self.grid, mq.Ensemble(self.fields[case], weights))

    def _solve_exactly(self, case: int) -> mq.Solution:
        return mq.solve(self._problem(case), 1.0, mq.Sampling())

    def _prepare(self, case: int, clusters: int | None) -> Any:
        """A model with the most modes. `None` gives each of the first realizations a cluster."""
        coarse, key = self.sizes.coarse, jax.random.key(0)
        index = np.arange(self.sizes.realizations)
        if clusters is None:
            method = mq.ClusterMultiscale(coarse, SUBSET, MODES[-1], key, labels=index % SUBSET)
            model: Any = mq.prepare(self._problem(case, index < SUBSET), method)
            return dataclasses.replace(model, ensemble=self._problem(case).coefficient)
        return mq.prepare(
            self._problem(case), mq.ClusterMultiscale(coarse, clusters, MODES[-1], key)
        )


def _with_fewer_functions(model: Any, modes: int, interior: bool) -> Any:
    """The model's first `modes` functions, and if `interior` only those of interior coarse nodes.

    Modes are nested, so zeroing the later ones gives what preparing with fewer would. Every model
    is padded to one shape, so that all share their compiled programs.
    """
    nodes = np.pad(np.ones(np.subtract(model.layout.shape, 2)), 1, constant_values=not interior)
    kept = nodes.ravel()[model.layout.corners][..., None] * (np.arange(MODES[-1]) < modes)
    pieces = np.asarray(model.basis.modes) * kept[:, :, None, :, None]
    padding = [(0, 0), (0, 0), (0, MOST_CLUSTERS - pieces.shape[2]), (0, 0), (0, 0)]
    basis = dataclasses.replace(model.basis, modes=jax.device_put(np.pad(pieces, padding)))
    return dataclasses.replace(model, basis=basis, classifier=None, inverses=None)


def _first_realizations(model: Any) -> Any:
    ensemble = mq.Ensemble(np.asarray(model.ensemble.realizations)[:SUBSET])
    return dataclasses.replace(model, ensemble=ensemble, flat_labels=model.flat_labels[:SUBSET])


def _stopped_after(model: Any, rounds: int, slots: int) -> Any:
    """The model with so many rounds of enrichment. Those with equal `slots` share a program."""
    online = dataclasses.replace(model.online, enrichments=slots, rounds=np.array(rounds))
    return dataclasses.replace(model, online=online)
