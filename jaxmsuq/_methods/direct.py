"""Deterministic problems: one factorization of the fine grid."""

from typing import final

import jax
from jaxtyping import Array

from .._fem.q1 import Form
from .._fem.system import Discretization, System, factorize_cells
from .._problem.expansion import DETERMINISTIC, Expansion
from .._problem.model import Method, Model
from .._problem.problems import Problem, discretize
from .._problem.quantities import Quantity, measure
from .._problem.sources import RANDOM_SOURCE_METHODS, Source, load_vector, require_deterministic
from .._progress import progress_bar


@final
class Direct(Method):
    """What `prepare` uses when it is given no method."""

    def _prepare(self, problem: Problem) -> Model:
        if problem.coefficient.variables:
            raise ValueError(
                "the coefficient is random, so a method is needed: Multiscale(coarse=...) for many "
                "sources, or Galerkin, Collocation or Sampling on the fine grid"
            )
        discretization = discretize(problem)
        discretization.require_memory()
        with progress_bar("Factorizing", "grids", 1):
            system = jax.block_until_ready(factorize_cells(discretization, problem.coefficient(())))
        return DirectModel(discretization, system)


@final
class DirectModel(Model):
    system: System

    def _answer(self, source: Source) -> Expansion:
        require_deterministic("source", source, RANDOM_SOURCE_METHODS)
        load = load_vector(source, self.grid)
        values = _solve(self._discretization, self.system, load)
        return _solution(self.quantity, self._discretization, self.system.form, values, load)


_solve = jax.jit(Discretization.solve)


@jax.jit
def _solution(
    quantity: Quantity | None,
    discretization: Discretization,
    form: Form,
    values: Array,
    load: Array,
) -> Expansion:
    return Expansion(measure(quantity, discretization, form, values, load)[None], DETERMINISTIC)
