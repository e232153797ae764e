"""How the error falls with the coarse size H and with the order.

The paper assumes that a source is a combination of hats. A global basis then gives exactly the
fine-grid stochastic Galerkin solution for the projected source. These studies solve for that
directly, since at H = 1/64 the basis alone would take 17 GB. The default's coarse space differs
only in having the boundary hats.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

import jaxmsuq as mq

from . import moments
from .moments import Errors, Moments

EXACT_POINTS = 30


class Curves(NamedTuple):
    """Errors, with one entry for each of `steps`."""

    steps: Sequence[int]
    paper: Errors
    default: Errors


def projections(source: np.ndarray, coarse: int) -> Float[np.ndarray, "2 x y"]:
    """The L2 projections onto the interior hats, and onto all hats."""
    cells = len(source) - 1
    edges, nodes = np.round(np.linspace(0, cells, coarse + 1)), np.arange(cells + 1)
    hats = np.array([np.interp(nodes, edges, unit) for unit in np.eye(coarse + 1)])
    low, high = np.eye(cells + 1)[:-1], np.eye(cells + 1)[1:]
    mass = (low + high).T @ (low + high) + low.T @ low + high.T @ high
    matrices = [h.T @ np.linalg.solve(h @ mass @ h.T, h @ mass) for h in (hats[1:-1], hats)]
    return np.array([matrix @ source @ matrix.T for matrix in matrices])


def exact_in_one(problem: mq.Diffusion, source: np.ndarray) -> Moments:
    return moments.on_rule(problem, np.array([source] * 2), moments.gauss(1, EXACT_POINTS)).first()


def by_coarse_size(
    problem: mq.Diffusion, source: np.ndarray, exact: Moments, order: int, counts: Sequence[int]
) -> Curves:
    model = mq.prepare(problem, mq.Galerkin(order, tol=1e-6))
    pairs = [moments.of_model(model, projections(source, count)) for count in counts]
    return _curves(counts, pairs, exact)


def by_order(
    problem: mq.Diffusion, source: np.ndarray, coarse: int, orders: Sequence[int]
) -> Curves:
    """For one affine variable, Galerkin equals the Gauss rule of one more point."""
    projected = projections(source, coarse)
    pairs = [moments.on_rule(problem, projected, moments.gauss(1, order + 1)) for order in orders]
    return _curves(orders, pairs, exact_in_one(problem, source))


def _curves(steps: Sequence[int], pairs: list[Moments], exact: Moments) -> Curves:
    errors = np.array([pair.errors(exact) for pair in pairs])
    return Curves(steps, Errors(*errors[..., 0].T), Errors(*errors[..., 1].T))
