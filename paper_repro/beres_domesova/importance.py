"""Section 3.3: three measures of each variable's part in the error, and an estimate of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.stats import norm

import jaxmsuq as mq

from .flow import Flow, Reference, as_surrogate, reference, solve
from .sizes import LOOSE_TOLERANCE

LINE_POINTS = 32


class Indicators(NamedTuple):
    """The indicators (66) and (67), for several total degrees."""

    degrees: Sequence[int]
    alone: Float[np.ndarray, "degrees variables"]
    """The error where only one variable is not zero."""
    removed: Float[np.ndarray, "degrees variables"]
    """What the error loses where one variable is zero."""


class Sensitivity(NamedTuple):
    """What the error gains with the sets (68), as a share of the error of the full set."""

    degree: int
    lowered_degrees: Sequence[int]
    increase: Float[np.ndarray, "lowered variables"]


def indicators(flow: Flow, degrees: Sequence[int]) -> Indicators:
    """Both terms of (67) use the same outcomes, so most of their sampling noise cancels."""
    surrogates = [as_surrogate(flow.solution(flow.total_degree(degree))) for degree in degrees]

    def errors(solved: Reference) -> np.ndarray:
        return np.array([solved.errors(surrogate).h1 for surrogate in surrogates])

    whole = flow.reference
    line = norm.ppf((np.arange(LINE_POINTS) + 0.5) / LINE_POINTS)
    axes = np.eye(flow.variables)
    alone = [errors(reference(flow.terms, np.outer(line, axis))) for axis in axes]
    without = [errors(reference(flow.terms, whole.outcomes * (1 - axis))) for axis in axes]
    return Indicators(degrees, np.transpose(alone), (errors(whole) - np.array(without)).T)


def sensitivity(flow: Flow, degree: int, lowered_degrees: Sequence[int]) -> Sensitivity:
    """Lower the total degree of the polynomials that involve one variable, for each in turn."""
    errors = [
        [_error_when_lowered(flow, variable, degree, lowered) for variable in range(flow.variables)]
        for lowered in lowered_degrees
    ]
    full = flow.errors(flow.total_degree(degree), LOOSE_TOLERANCE).h1
    return Sensitivity(degree, lowered_degrees, np.array(errors) / full - 1)


def estimate(terms: Float[np.ndarray, "variables x y"]) -> Float[np.ndarray, " variables"]:
    """The distance (74) of each term from a constant."""
    return terms.std(axis=(1, 2))


def _error_when_lowered(flow: Flow, variable: int, degree: int, lowered: int) -> float:
    """The variable is moved to the front, so that all share one set and one compiled program."""
    rows = flow.total_degree(degree).array
    indices = mq.IndexSet(rows[(rows[:, 0] == 0) | (rows.sum(axis=1) <= lowered)])
    solution = solve(np.roll(flow.terms, -variable, axis=0), indices, LOOSE_TOLERANCE)
    moved = flow.reference._replace(outcomes=np.roll(flow.reference.outcomes, -variable, axis=1))
    return moved.errors(as_surrogate(solution)).h1
