"""Appendix A of Hou, Ma and Zhang: the error over a family of sources, from a few random ones.

The error is linear in the source, so the largest error for a unit combination is an operator norm.
That exceeds `alpha sqrt(2 / pi)` times the largest error for `r` Gaussian combinations with a
probability of at most `alpha^-r`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ...._checks import as_count, as_finite, as_key, as_tolerance
from ...._errors import ConvergenceError
from ...._fem.system import Discretization, System
from ...._linalg.memory import require_memory
from ...._linalg.threads import one_blas_thread
from ...._problem.diffusion import Diffusion
from ...._problem.model import Model
from ...._problem.problems import discretize
from ...._problem.sources import SourceLike, load_vector
from ..coarse_sources import checked_source
from ..method import Multiscale
from ..model import CoarseModel, field_model
from ..trial_sources import check_solved
from .outcomes import (
    basis_at,
    checked_model,
    checked_problem,
    choose_outcomes,
    fine_systems,
    node_volumes,
)

_ROUNDS = 8
_STALL = 0.8
"""Two rounds must leave less than this share of the bound."""


class ErrorBound(NamedTuple):
    """`bound` holds for the whole family, except with probability `failure`."""

    bound: float
    failure: float


class Refined(NamedTuple):
    """A model that meets a threshold, the settings that made it, and the bound on its error."""

    model: Model
    method: Multiscale
    error: ErrorBound


def error_bound(
    problem: Diffusion,
    model: Model,
    sources: Sequence[SourceLike],
    key: PRNGKeyArray,
    *,
    failure: float = 1e-3,
    draws: int = 10,
    outcomes: int = 128,
) -> ErrorBound:
    """Bound a `Multiscale` model's error for every source of a family at once.

    The error is the root mean square, over outcomes, of the L2 distance from the fine-grid
    solution, in the solution's units. The bound covers each of `sources`, and each combination
    whose weights have a Euclidean norm of at most one. Its cost hardly depends on their number.

    Args:
        problem: The problem that `model` was prepared for.
        model: A model of the whole field.
        sources: The family: a list of sources, or an array of them along the leading axis.
        key: A JAX key.
        failure: The probability, over keys, that the bound may be wrong.
        draws: How many random combinations to solve. More give a tighter bound.
        outcomes: How many evenly spread outcomes the mean is taken over. Each is factorized.
    """
    checked, failure = checked_model(problem, model), as_tolerance("failure", failure)
    reference = _Reference(problem, sources, key, draws, outcomes)
    return ErrorBound(reference.bound(checked, failure), failure)


def refine(
    problem: Diffusion,
    method: Multiscale,
    sources: Sequence[SourceLike],
    key: PRNGKeyArray,
    threshold: float,
    *,
    failure: float = 1e-3,
    draws: int = 10,
    outcomes: int = 128,
) -> Refined:
    """Raise the resolution in the random variables until `error_bound` is within `threshold`.

    Each round divides `tol` by four or adds one to `order`. On the paper's patches it also
    constrains one more degree. The other arguments are those of `error_bound`.

    Raises:
        ConvergenceError: If the bound stops falling, as it does when the coarse grid or the
            localization causes most of the error.
    """
    if not isinstance(method, Multiscale):
        raise ValueError(f"method must be a Multiscale, got {method!r}")
    if (limit := as_finite("threshold", threshold)).ndim or not limit > 0:
        raise ValueError(f"threshold must be a positive number, got {threshold!r}")
    failure, bounds = as_tolerance("failure", failure), []
    reference = _Reference(checked_problem(problem), sources, key, draws, outcomes)
    for _ in range(_ROUNDS):
        with one_blas_thread():
            model = field_model(method._prepare(problem))
        # Any round may be the last, so the rounds share the probability of failure.
        bounds.append(reference.bound(model, failure / _ROUNDS))
        if bounds[-1] <= threshold:
            return Refined(model, method, ErrorBound(bounds[-1], failure))
        if not problem.coefficient.variables or (
            len(bounds) > 2 and bounds[-1] > _STALL * bounds[-3]
        ):
            break
        method = method._refined(problem.coefficient.variables)
    raise ConvergenceError(
        f"The error bound went through {', '.join(f'{bound:.1e}' for bound in bounds)} and did not "
        f"reach threshold={threshold:g}. If it has levelled off, the coarse grid or the "
        "localization is the cause, and error_estimator tells which."
    )


class _Reference:
    """Fine-grid solutions for no source, and for Gaussian combinations of the family."""

    def __init__(
        self,
        problem: Diffusion,
        sources: Sequence[SourceLike],
        key: PRNGKeyArray,
        draws: int,
        outcomes: int,
    ) -> None:
        self._outcomes, self._volumes = choose_outcomes(problem, outcomes), node_volumes(problem)
        shape = (as_count("draws", draws) + 1, len(self._outcomes), self._volumes.size)
        job = f"An error bound from {len(self._outcomes):,} outcomes"
        require_memory(1.5 * math.prod(shape), job, "Use fewer outcomes or draws.")
        self._loads = _combinations(problem, sources, as_key("key", key), draws)
        self._solutions = np.empty(shape)
        with one_blas_thread():
            for index, (_, system) in enumerate(fine_systems(problem, self._outcomes)):
                self._solutions[:, index] = values = _solve(
                    discretize(problem), system, self._loads
                )
                check_solved(values, self._outcomes[index])

    def bound(self, model: CoarseModel, failure: float) -> float:
        """(A.1), plus the error for the boundary data alone."""
        functions = np.asarray(basis_at(model._stochastic, self._outcomes))
        errors = (
            exact - functions @ np.asarray(model._respond(load).modes).reshape(-1, load.size)
            for load, exact in zip(self._loads, self._solutions, strict=True)
        )
        unloaded, alpha = next(errors), failure ** (-1 / (len(self._loads) - 1))
        largest = max(self._norm(error - unloaded) for error in errors)
        return self._norm(unloaded) + alpha * math.sqrt(2 / math.pi) * largest

    def _norm(self, errors: Float[np.ndarray, "outcomes nodes"]) -> float:
        return math.sqrt((errors**2).mean(axis=0) @ np.ravel(self._volumes))


def _combinations(
    problem: Diffusion, sources: Sequence[SourceLike], key: PRNGKeyArray, draws: int
) -> Float[Array, "draws+1 *nodes"]:
    listed = isinstance(sources, list | tuple) or np.ndim(sources) > problem.grid.dimension  # type: ignore[arg-type]
    if not listed or not len(sources):
        raise ValueError("sources must be a list of one or more sources, or an array of them")
    weights = np.pad(jax.random.normal(key, (len(sources), draws)), [(0, 0), (1, 0)])
    loads = np.zeros((draws + 1, *problem.grid.node_shape))
    for index, (source, own) in enumerate(zip(sources, weights, strict=True)):
        checked = checked_source(f"sources[{index}]", source, problem.grid)
        loads += np.multiply.outer(own, load_vector(checked, problem.grid))
    return jnp.asarray(loads)


@jax.jit
def _solve(discretization: Discretization, system: System, loads: Array) -> Array:
    values = jax.vmap(discretization.solve, (None, 0))(system, loads)
    return values.reshape(len(loads), -1)
