"""Sections 5.1 to 5.3: both bases on many sources."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import jaxmsuq as mq

from . import moments
from .moments import Errors, Moments
from .sizes import PAPER_TOL


class Answers(NamedTuple):
    """What one basis gives. The first source is that of Figure 4."""

    errors: Errors
    first: Moments
    eigenvalues: Float[np.ndarray, " polynomials"]
    """The `mu_i` of (57), for the first source."""
    centre: Float[np.ndarray, "2 x y"]
    """The mean and the first linear coefficient of the central node's basis function."""


class Study(NamedTuple):
    exact: Moments
    """For the first source."""
    paper: Answers
    default: Answers


def paper_model(problem: mq.Diffusion, coarse: int, order: int, **options: Any) -> mq.Model:
    """The paper's basis. Its warning about small patches is what the figures measure."""
    method = mq.Multiscale(coarse, tol=PAPER_TOL, order=order, **{"constrained": 1, **options})
    return quietly(problem, method)


def quietly(problem: mq.Diffusion, method: mq.Multiscale) -> mq.Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.AccuracyWarning)
        return mq.prepare(problem, method)


def coefficients(solution: mq.Solution) -> Float[np.ndarray, "polynomials x y"]:
    expansion: Any = solution  # Only solutions that are expansions have coefficients.
    return np.asarray(expansion.coefficients)


def answers(model: mq.Model, coarse: int, sources: np.ndarray, exact: Moments) -> Answers:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mq.AccuracyWarning)
        given, first = moments.of_model(model, sources), _modes(model(sources[0]))
    step = (sources.shape[1] - 1) // coarse
    at_nodes = first[:, step:-1:step, step:-1:step].reshape(len(first), -1)
    centre = _modes(mq.basis_function(model, (coarse // 2,) * 2))[:2].copy()
    eigenvalues = np.linalg.svd(at_nodes, compute_uv=False) ** 2
    return Answers(given.errors(exact), Moments(*map(np.copy, given.first())), eigenvalues, centre)


def _modes(solution: mq.Solution) -> Float[np.ndarray, "functions x y"]:
    """In the paper's basis these are chaos coefficients. The default has far fewer."""
    expansion: Any = solution
    return np.asarray(expansion.modes)
