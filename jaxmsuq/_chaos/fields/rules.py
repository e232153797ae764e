"""Quadrature on the unit interval for integrands with a kink."""

import functools
import itertools
import math

import numpy as np
from jaxtyping import Float
from scipy.special import roots_legendre

Rule = tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]

# By dimension. The lag rule is a tensor product, so it is leaner where there are more axes.
_LEVELS = {1: 16, 2: 12, 3: 9}
_POINTS_PER_LEVEL = {1: 20, 2: 16, 3: 11}


@functools.lru_cache(maxsize=256)
def gauss(count: int) -> Rule:
    """The Gauss-Legendre rule on [0, 1]."""
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def composite(edges: np.ndarray, counts: list[int]) -> Rule:
    """A Gauss rule of `counts[i]` points on each panel between consecutive `edges`."""
    panels = list(zip(edges[:-1], np.diff(edges), map(gauss, counts), strict=True))
    nodes = [start + width * rule[0] for start, width, rule in panels]
    return np.concatenate(nodes), np.concatenate([width * rule[1] for _, width, rule in panels])


def shortest_length(dimension: int) -> float:
    """The shortest correlation length that `lag_rule` resolves, as a share of the box."""
    return 4.0 ** -_LEVELS[dimension]


def lag_rule(pieces: int, degree: int, dimension: int) -> Rule:
    """A rule for a covariance times a polynomial of `degree` on each of `pieces` equal pieces.

    Panels shrink geometrically towards lag zero. That resolves the singularity there, and every
    correlation length down to `shortest_length`, so the rule need not know the length.
    """
    graded = 4.0 ** np.arange(-_LEVELS[dimension], 0)
    edges = np.concatenate([[0.0], graded, np.arange(1, pieces + 1)]) / pieces
    counts = []
    for start, end in itertools.pairwise(edges):
        # A polynomial oscillates evenly in this angle.
        angle = math.asin(math.sqrt(end)) - math.asin(math.sqrt(start))
        spare = _POINTS_PER_LEVEL[dimension] * min(1.0, (end - start) / end + 0.3)
        counts.append(math.ceil(spare + 0.75 * degree * angle))
    return composite(edges, counts)
