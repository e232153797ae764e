"""Section 3.4: where basis functions live, in space and among the polynomials."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import jaxmsuq as mq

from . import moments, problems
from .queries import coefficients, paper_model, quietly
from .sizes import Sizes

HIGH_ORDER = 5


class NearAndFar(NamedTuple):
    """For the node near the inclusion and the far one, the coefficients of order 0 and 5."""

    paper: Float[np.ndarray, "2 2 x y"]
    default: Float[np.ndarray, "2 2 x y"]


class Decay(NamedTuple):
    """The share of the central function's energy beyond each radius, in coarse elements."""

    radii: np.ndarray
    tails: dict[int, np.ndarray]
    """By the number of constrained polynomials."""

    def rate(self, constrained: int) -> float:
        """The fitted factor by which one more element shrinks the tail, from the second on."""
        return np.exp(-np.polyfit(self.radii[1:], np.log(self.tails[constrained][1:]), 1)[0])


def near_and_far(sizes: Sizes) -> NearAndFar:
    problem, nodes = problems.inclusion(sizes.cells), np.array([(1, 1), (3, 7)]) * sizes.coarse // 8

    def functions(model: mq.Model) -> np.ndarray:
        return np.array(
            [coefficients(mq.basis_function(model, n))[[0, -1]] for n in nodes.tolist()]
        )

    return NearAndFar(
        functions(paper_model(problem, sizes.coarse, HIGH_ORDER)),
        functions(quietly(problem, mq.Multiscale(sizes.coarse, layers=2, order=HIGH_ORDER))),
    )


def decay(sizes: Sizes) -> Decay:
    problem, coarse = problems.oscillatory_in_one(sizes.decay_cells), sizes.decay_coarse
    nodes, weights = moments.gauss(1, sizes.decay_order + 1)
    distances = coarse * np.hypot(*(np.asarray(x) - 0.5 for x in problem.grid.cell_centers()))
    radii, tails = np.arange(1, coarse // 2 + 1), {}
    for constrained in (1, sizes.decay_order + 1):
        model = paper_model(problem, coarse, sizes.decay_order, constrained=constrained)
        function: Any = mq.basis_function(model, (coarse // 2,) * 2)
        slopes = moments.squared_slopes(np.array([function(xi) for xi in nodes]))
        energy = np.tensordot(
            weights, slopes * np.array([problem.coefficient(xi) for xi in nodes]), 1
        )
        tails[constrained] = np.array([energy[distances > r].sum() for r in radii]) / energy.sum()
    return Decay(radii, tails)
