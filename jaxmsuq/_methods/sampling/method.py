"""The settings of sampling, and its model."""

from typing import ClassVar, final, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ..._checks import as_choice, as_count, as_key, runs_eagerly
from ..._problem.coefficients import Coefficient
from ..._problem.ensemble import Ensemble
from ..._problem.model import Method, Model
from ..._problem.outcomes import OutcomeSolver
from ..._problem.positivity import check_reached, is_surely_positive
from ..._problem.problems import Problem, discretize, positive_field
from ..._problem.sources import Source, match_variables
from .ensemble import every_realization
from .passes import Sampler
from .sequence import GROUPS, Points, to_outcomes
from .solution import SampledSolution

_CHECK_BATCH = 4096


@final
class Sampling(Method):
    """A fine-grid solve for each of many random outcomes. Its cost ignores the number of variables.

    Its solutions have a `standard_error`. They keep no samples, so memory does not grow with their
    number. Every source is solved for the same outcomes. On an `Ensemble`, `Sampling()` solves
    every realization.

    Args:
        samples: The number of solves for each source. For Sobol points, a power of two is best.
        key: A JAX key, such as `jax.random.key(0)`.
        rule: `"sobol"` for scrambled Sobol points, in eight independent groups whose differences
            give the standard errors, or `"monte-carlo"` for independent samples.
    """

    samples: int | None = eqx.field(static=True)
    key: PRNGKeyArray | None
    rule: str = eqx.field(static=True)

    _takes_ensembles: ClassVar[bool] = True
    _solves: ClassVar[tuple[type, ...]] = get_args(Problem)

    def __init__(
        self, samples: int | None = None, key: PRNGKeyArray | None = None, *, rule: str = "sobol"
    ) -> None:
        self.rule = as_choice("rule", rule, ("sobol", "monte-carlo"))
        least = GROUPS if rule == "sobol" else 2
        self.samples = None if samples is None else as_count("samples", samples, least)
        self.key = None if key is None else as_key("key", key)

    def _prepare(self, problem: Problem) -> Model:
        if isinstance(problem.coefficient, Ensemble):
            return every_realization(discretize(problem), problem.coefficient, self.samples)
        if self.samples is None or self.key is None:
            raise ValueError(
                "Sampling needs samples and key to draw random variables, as in "
                "Sampling(1024, jax.random.key(0))"
            )
        discretization, coefficient = discretize(problem), problem.coefficient
        discretization.require_memory()
        points = Points(self.key, self.samples, self.rule == "sobol")
        name, positive = positive_field(problem)
        if runs_eagerly(problem, points) and not is_surely_positive(positive):
            size = min(self.samples, _CHECK_BATCH)
            for first in range(0, self.samples, size):
                index = np.minimum(first + np.arange(size), self.samples - 1)
                check_reached(name, positive, problem.grid, _outcomes(positive, points, index))
        return SamplingModel(discretization, coefficient, points)


@final
class SamplingModel(Model):
    coefficient: Coefficient
    points: Points

    def _answer(self, source: Source) -> SampledSolution:
        variables = match_variables(source, self.coefficient.variables)
        solver = OutcomeSolver(self._discretization, self.coefficient, source, self.quantity)
        return SampledSolution(Sampler(solver, variables, self.points))


@jax.jit
def _outcomes(coefficient: Coefficient, points: Points, index: Array) -> Array:
    return to_outcomes(coefficient.variables, points(index, len(coefficient.variables)))
