"""The polynomials that an `order` stands for."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._chaos.indices import IndexSet, as_index_set, require_fit
from ..._chaos.variables import Variable
from ..._fem.grid import Grid
from ..._problem.expansion import DETERMINISTIC, StochasticBasis


def choose_basis(
    order: int | IndexSet,
    variables: tuple[Variable, ...],
    grid: Grid,
    floats: Callable[[float], float],
) -> StochasticBasis:
    """The polynomials, unless a solve, which holds `floats(count)` at once, would not fit."""
    if not variables:
        return DETERMINISTIC
    by_degree = isinstance(order, int)
    size = order if isinstance(order, int) else len(order)
    count = functools.partial(_count_polynomials, variables) if by_degree else float
    nodes = math.prod(grid.node_shape)
    job = f"A Galerkin system of {count(size):,.0f} polynomials on {nodes:,} nodes"
    choice = "order={}" if by_degree else "an index set of {} polynomials"
    require_fit(lambda size: floats(count(size)), size, job, choice)
    return StochasticBasis(variables, as_index_set(order, variables))


def _count_polynomials(variables: Sequence[Variable], order: int) -> float:
    """The size of a total-degree set, without listing it."""
    counts = np.ones(1)
    for variable in variables:
        if variable.max_points is not None:
            counts = np.convolve(counts, np.ones(min(variable.max_points, order + 1)))[: order + 1]
    endless = sum(variable.max_points is None for variable in variables)
    rests = (
        min(math.comb(order - used + endless, endless), 10**100) for used in range(len(counts))
    )
    return float(sum(count * float(rest) for count, rest in zip(counts, rests, strict=True)))
