"""Every result, computed when it is first needed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import closed_form
from .exact_operator import solve_with_exact_operator
from .layers import Layers, at_outcome, layered_problem, solve_plain
from .locality import EVEN, UNEVEN, Field, Pulse
from .parameters import DIFFUSIVITY, ELEMENTS, HIGHER_ORDER, LOCAL_DIFFUSIVITY, ORDER, Refinements


class Refined(NamedTuple):
    """A plain Galerkin solution with five variables."""

    name: str
    unknowns: int
    outcome: np.ndarray
    error: float
    """In the L2 norm over space and outcomes, against the closed form."""


class Results:
    def __init__(self, refinements: Refinements) -> None:
        self.refinements = refinements
        self.one, self.five, self._pulse = Layers(1), Layers(5), Pulse(LOCAL_DIFFUSIVITY)

    @cached_property
    def whole(self) -> Field:
        return self._pulse.whole(ORDER)

    @cached_property
    def fine(self) -> dict[int, Field]:
        """By order."""
        return {order: self._pulse.fine(order, EVEN) for order in (ORDER, HIGHER_ORDER)}

    @cached_property
    def fine_on_uneven_nodes(self) -> Field:
        return self._pulse.fine(ORDER, UNEVEN)

    @cached_property
    def leaks_of_a_fast_flow(self) -> list[float]:
        """On even and uneven nodes, at the diffusivity of the other figures."""
        pulse = Pulse(DIFFUSIVITY)
        return [pulse.fine(ORDER, nodes).leak for nodes in (EVEN, UNEVEN)]

    @cached_property
    def with_exact_operator(self) -> np.ndarray:
        return solve_with_exact_operator(self.one)

    @cached_property
    def refined(self) -> list[Refined]:
        xi, weights = closed_form.gauss_rule(5, max(order for _, order in self.refinements) + 1)
        x = np.linspace(0, 1, 4 * self.refinements[-1][0] + 1)
        exact, results = self.five.exact_at(xi, x), []
        for cells, order in self.refinements:
            if (cells, order) == (ELEMENTS, ORDER):
                u = self.five.solutions["Galerkin"]
            else:
                u = solve_plain(layered_problem(5, cells, DIFFUSIVITY), order)
            nodes = np.linspace(0, 1, cells + 1)
            values = np.stack([np.interp(x, nodes, row) for row in at_outcome(u, xi)])
            error = np.sqrt(weights @ np.trapezoid((values - exact) ** 2, x))
            name, unknowns = f"{cells} elements, order {order}", (cells - 1) * len(u.indices)
            results.append(Refined(name, unknowns, at_outcome(u, self.five.xi)[0], error))
        return results
