"""A fine-grid solve for every realization of an ensemble."""

import math
from typing import final

import jax
import numpy as np
from jaxtyping import Array, Int

from ..._fem.system import Discretization
from ..._linalg.loops import map_with_progress
from ..._linalg.memory import require_memory
from ..._linalg.threads import one_blas_thread
from ..._problem.ensemble import Ensemble
from ..._problem.ensemble_solution import EnsembleSolution
from ..._problem.model import Model
from ..._problem.quantities import measure
from ..._problem.sources import Source, load_of_realization, match_realizations


@final
class EveryRealization(Model):
    """The model of `Sampling()` on an `Ensemble`. It factorizes anew for each source."""

    ensemble: Ensemble

    def _answer(self, source: Source) -> EnsembleSolution:
        match_realizations(source, self.ensemble)
        weights, discretization = self.ensemble.weights, self._discretization
        nodes = math.prod(discretization.grid.node_shape)
        if self.quantity is None:
            job = f"Keeping {len(weights):,} solutions"
            require_memory(3 * len(weights) * nodes, job, "Observe a quantity instead.")
        floats = discretization.working_floats + 8 * nodes
        indices = np.arange(len(weights))
        with one_blas_thread():
            values = map_with_progress(_solve, (self, source), indices, floats, "Solving")
        return _solution(values, weights)


def every_realization(
    discretization: Discretization, ensemble: Ensemble, samples: int | None
) -> Model:
    """The offline stage, which only checks."""
    if samples not in (None, count := len(ensemble.weights)):
        raise ValueError(
            f"Sampling solves all {count} realizations of an Ensemble, so it cannot take "
            f"samples={samples}. Use Sampling(), or an Ensemble of fewer realizations."
        )
    discretization.require_memory()
    return EveryRealization(discretization, ensemble)


def _solve(shared: tuple[EveryRealization, Source], index: Int[Array, ""]) -> Array:
    model, source = shared
    discretization = model._discretization
    system = discretization.factorize(model.ensemble.realizations[index])
    load = load_of_realization(source, discretization.grid, index)
    values = discretization.solve(system, load)
    return measure(model.quantity, discretization, system.form, values, load)


_solution = jax.jit(EnsembleSolution)
