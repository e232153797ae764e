"""Section 4.2: how far the fine scales of a narrow source reach."""

from typing import Any, NamedTuple

import numpy as np

import jaxmsuq as mq

from .layers import at_outcome, layered_problem
from .parameters import ELEMENTS, PULSE_CELL, PULSE_CELLS

POINTS = np.linspace(0, 1, PULSE_CELLS + 1)
OUTCOMES = np.linspace(0, 1, 101)
EVEN = np.arange(0, PULSE_CELLS + 1, PULSE_CELLS // ELEMENTS)
"""The coarse nodes, as places in `POINTS`."""
UNEVEN = EVEN + np.pad(np.random.default_rng(0).integers(-7, 8, ELEMENTS - 1), 1)


class Field(NamedTuple):
    """A random field at `POINTS`, and the coarse nodes."""

    coefficients: np.ndarray
    values: np.ndarray
    """At each of `OUTCOMES`."""
    nodes: np.ndarray

    @property
    def ends(self) -> np.ndarray:
        """Those of the element that holds the source."""
        first = np.searchsorted(self.nodes, PULSE_CELL, side="right") - 1
        return self.nodes[first : first + 2]

    @property
    def leak(self) -> float:
        """The largest root mean square outside that element, as a share of the largest of all."""
        size, (left, right) = np.linalg.norm(self.coefficients, axis=0), self.ends
        return max(size[: left + 1].max(), size[right:].max()) / size.max()


class Pulse:
    """The problem, and a source that is narrow in space and quadratic in the variable."""

    def __init__(self, diffusivity: float) -> None:
        self.problem = layered_problem(1, PULSE_CELLS, diffusivity)
        pulse, variable = PULSE_CELLS * (np.arange(PULSE_CELLS) == PULSE_CELL), mq.Uniform(0, 1)
        self.source = mq.Parametric(
            lambda xi: pulse * variable.polynomials(xi[0], 2).sum(), [variable]
        )

    def whole(self, order: int) -> Field:
        """`G` of the source."""
        return _field(self._operators(order, EVEN)(self.source, POINTS), EVEN)

    def fine(self, order: int, nodes: np.ndarray) -> Field:
        """`G'` of the source."""
        return _field(self._operators(order, nodes).fine(self.source, POINTS), nodes)

    def _operators(self, order: int, nodes: np.ndarray) -> mq.GreensFunction:
        return mq.GreensFunction(self.problem, order, POINTS[nodes])


def _field(solution: Any, nodes: np.ndarray) -> Field:
    return Field(np.asarray(solution.coefficients), at_outcome(solution, OUTCOMES[:, None]), nodes)
