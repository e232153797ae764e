"""The flow problem (30), its stochastic Galerkin solutions, and their errors (62) and (63)."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.stats import norm, qmc

import jaxmsuq as mq

from . import finite_elements
from .sizes import LENGTH, SIGMA, TOLERANCE

_BATCH = 256


class Surrogate(NamedTuple):
    """A polynomial chaos expansion of the pressure."""

    indices: Int[np.ndarray, "polynomials variables"]
    coefficients: Float[np.ndarray, "polynomials x y"]

    def __call__(
        self, outcomes: Float[np.ndarray, "samples variables"]
    ) -> Float[np.ndarray, "samples x y"]:
        hermite = np.asarray(mq.Normal().polynomials(outcomes.T, int(self.indices.max())))
        polynomials = np.ones((len(outcomes), len(self.indices)))
        for values, degrees in zip(hermite, self.indices.T, strict=True):
            polynomials *= values[:, degrees]
        return np.tensordot(polynomials, self.coefficients, 1)


class Errors(NamedTuple):
    """The mean distance from the finite element solution, in two norms."""

    l2: float
    h1: float


class Reference(NamedTuple):
    """Finite element solutions at some outcomes."""

    outcomes: Float[np.ndarray, "samples variables"]
    pressures: Float[np.ndarray, "samples x y"]

    def errors(self, surrogate: Surrogate) -> Errors:
        """Averaged over the outcomes."""
        parts = [slice(first, first + _BATCH) for first in range(0, len(self.outcomes), _BATCH)]
        gaps = (surrogate(self.outcomes[part]) - self.pressures[part] for part in parts)
        return Errors(*np.hstack([finite_elements.norms(gap) for gap in gaps]).mean(axis=1))


def field_terms(cells: int, variables: int) -> Float[np.ndarray, "variables x y"]:
    """The leading Karhunen-Loève terms of the logarithm of the permeability."""
    grid, covariance = mq.Grid((cells, cells)), mq.Matern(SIGMA, LENGTH)
    modes = max(variables, 13)  # Expansions of one shape share their compiled programs.
    return np.asarray(mq.karhunen_loeve(grid, covariance, modes, basis_size=20).terms)[:variables]


def solve(terms: np.ndarray, indices: mq.IndexSet, tolerance: float = TOLERANCE) -> mq.Solution:
    """The stochastic Galerkin solution, with the exact log-normal operator."""
    permeability = mq.LogAffine(0.0, terms, [mq.Normal()] * len(terms))
    boundary = [mq.Dirichlet(1.0, "x-"), mq.Dirichlet(0.0, "x+")]
    problem = mq.Diffusion(mq.Grid(terms.shape[1:]), permeability, boundary)
    return mq.solve(problem, method=mq.Galerkin(indices, tol=tolerance))


def as_surrogate(solution: mq.Solution) -> Surrogate:
    """The solution's expansion on the host, where a new size compiles nothing."""
    expansion: Any = solution  # Only solutions that are expansions have these attributes.
    return Surrogate(np.asarray(expansion.indices), np.asarray(expansion.coefficients))


def sobol_outcomes(samples: int, variables: int) -> Float[np.ndarray, "samples variables"]:
    """Scrambled Sobol points, mapped to standard normal variables. They are always the same."""
    return norm.ppf(qmc.Sobol(variables, rng=0).random(samples))


def reference(terms: np.ndarray, outcomes: np.ndarray) -> Reference:
    """One finite element solve for each outcome."""
    permeabilities = (np.exp(np.tensordot(outcome, terms, 1)) for outcome in outcomes)
    return Reference(outcomes, np.array(list(map(finite_elements.pressure, permeabilities))))


class Flow:
    """The problem on one grid with one number of variables. It solves nothing twice."""

    def __init__(self, cells: int, variables: int, samples: int) -> None:
        self.variables, self.terms = variables, field_terms(cells, variables)
        self.reference = reference(self.terms, sobol_outcomes(samples, variables))
        self._solutions: dict[tuple[mq.IndexSet, float], mq.Solution] = {}
        self._errors: dict[tuple[mq.IndexSet, float], Errors] = {}

    def total_degree(self, degree: int) -> mq.IndexSet:
        """The set (64)."""
        return mq.IndexSet.total_degree(self.variables, degree)

    def solution(self, indices: mq.IndexSet, tolerance: float = TOLERANCE) -> mq.Solution:
        """The stochastic Galerkin solution in these polynomials."""
        if (indices, tolerance) not in self._solutions:
            self._solutions[indices, tolerance] = solve(self.terms, indices, tolerance)
        return self._solutions[indices, tolerance]

    def errors(self, indices: mq.IndexSet, tolerance: float = TOLERANCE) -> Errors:
        """The errors of that solution. Every solution is measured at the same outcomes."""
        if (indices, tolerance) not in self._errors:
            surrogate = as_surrogate(self.solution(indices, tolerance))
            self._errors[indices, tolerance] = self.reference.errors(surrogate)
        return self._errors[indices, tolerance]
