"""The outcomes among which snapshots are chosen, and other ones on which the error is averaged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._chaos.points import even_points
from ..._chaos.quadrature import rule_sizes, tensor_gauss
from ..._chaos.variables import Variable

_GAUSS_POINTS = {1: 49, 2: 17, 3: 7}
"""For a few variables, Gauss nodes also reach the corners and tails where errors gather."""
_EVEN_POINTS = 512


class Candidates(NamedTuple):
    """Two quadrature rules on one list of nodes. Each weighs the nodes of the other with zero."""

    nodes: Float[np.ndarray, "nodes variables"]
    choosing: Float[np.ndarray, " nodes"]
    judging: Float[np.ndarray, " nodes"]


def make_candidates(variables: Sequence[Variable], tol: float) -> Candidates:
    """Nodes too unlikely to matter at `tol` are left out, so as to stay out of the far tails."""
    points = _GAUSS_POINTS.get(len(variables), 5)
    if math.prod(rule_sizes(variables, points)) <= 2 * _EVEN_POINTS:
        rules = [_likely_nodes(variables, count, tol**2 / 100) for count in (points, points - 1)]
    else:
        halves = np.split(np.asarray(even_points(variables, 2 * _EVEN_POINTS)), 2)
        rules = [(half, np.full(_EVEN_POINTS, 1 / _EVEN_POINTS)) for half in halves]
    (first, choosing), (second, judging) = rules
    return Candidates(
        np.concatenate([first, second]),
        np.pad(choosing, (0, len(judging))),
        np.pad(judging, (len(choosing), 0)),
    )


def _likely_nodes(
    variables: Sequence[Variable], points: int, least: float
) -> tuple[np.ndarray, np.ndarray]:
    rule = tensor_gauss(variables, points)
    nodes, weights = np.asarray(rule.nodes), np.asarray(rule.weights)
    likely = weights >= min(least, 1e-6)
    return nodes[likely], weights[likely]
