"""Section 4.3: a constant source, and a velocity with one variable for each region."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import jaxmsuq as mq

from . import closed_form
from .parameters import DIFFUSIVITY, ELEMENTS, ORDER, OUTCOME

NODES = np.linspace(0, 1, ELEMENTS + 1)


class Answer(NamedTuple):
    """What is compared, at the nodes."""

    coefficients: np.ndarray
    variance: np.ndarray
    outcome: np.ndarray


def layered_problem(regions: int, cells: int, diffusivity: float) -> mq.AdvectionDiffusion:
    """The problem (4.1) with the velocity (4.10)."""
    region = np.arange(cells) * regions // cells
    velocity = mq.Parametric(lambda xi: 1 + xi[region] ** 2, [mq.Uniform(0, 1)] * regions)
    return mq.AdvectionDiffusion(mq.Grid((cells,)), diffusivity, velocity)


def solve_plain(problem: mq.AdvectionDiffusion, order: int) -> Any:
    """Plain Galerkin, whose oscillations are the point here."""
    with warnings.catch_warnings(action="ignore", category=mq.AccuracyWarning):
        return mq.solve(problem, 1.0, mq.Galerkin(order))


def at_outcome(solution: Any, xi: np.ndarray) -> np.ndarray:
    """A chaos expansion at the rows of `xi`."""
    return closed_form.polynomials(solution.indices, xi) @ np.asarray(solution.coefficients)


class Layers:
    """The coarse solutions and the exact one, for this many regions."""

    def __init__(self, regions: int) -> None:
        self.regions, self.xi = regions, np.array([OUTCOME[:regions]])
        self.problem = layered_problem(regions, ELEMENTS, DIFFUSIVITY)
        self.degrees = mq.IndexSet.total_degree(regions, ORDER).array

    @cached_property
    def solutions(self) -> dict[str, Any]:
        stabilized = mq.solve(self.problem, 1.0, mq.VariationalMultiscale(ORDER))
        return {"Galerkin": solve_plain(self.problem, ORDER), "VMS": stabilized}

    @cached_property
    def answers(self) -> dict[str, Answer]:
        modes = {name: np.asarray(u.coefficients) for name, u in self.solutions.items()}
        basis = closed_form.polynomials(self.degrees, self.xi)[0]
        return {name: Answer(c, (c[1:] ** 2).sum(axis=0), basis @ c) for name, c in modes.items()}

    @cached_property
    def exact(self) -> Answer:
        nodes, weights = closed_form.gauss_rule(self.regions, 32 if self.regions == 1 else 8)
        values = self.exact_at(nodes, NODES)
        modes = (closed_form.polynomials(self.degrees, nodes).T * weights) @ values
        return Answer(modes, weights @ (values - modes[0]) ** 2, self.exact_at(self.xi, NODES)[0])

    def exact_at(self, xi: np.ndarray, x: np.ndarray) -> np.ndarray:
        return closed_form.solution(1 + xi**2, DIFFUSIVITY, x)

    def errors(self, name: str) -> np.ndarray:
        """The error of each coefficient at each inner node."""
        return np.abs(self.answers[name].coefficients - self.exact.coefficients)[:, 1:-1]
