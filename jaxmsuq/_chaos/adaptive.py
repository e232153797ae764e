"""Expanding a function in as many polynomials as a tolerance needs. Host-side NumPy only."""

import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from .._checks import as_count
from .._errors import ConvergenceError
from .arrays import nonzero_entries
from .forecast import Forecast, forecast
from .indices import IndexSet
from .tensor_terms import POINTS, GrowingExpansion, Step, find
from .variables import Variable, as_variables

Function = Callable[[Float[np.ndarray, "nodes variables"]], Float[np.ndarray, "nodes outputs"]]

_CHECKS = 256
"""The outcomes, apart from the grid, at which the expansion is compared with the function."""
_REDUCTION = 0.03
"""The share of the squared error that one step aims to leave."""
_MARGIN, _CORRECTIONS = 3.0, (0.3, 100.0)
"""A forecast is scaled by `_MARGIN` times what the last one should have been, within limits."""
_SLACK = 4.0
"""A sampled squared error up to this many times the forecast is taken to agree with it."""
_DAMPING = 1.3
"""Aliasing damps the smallest coefficients, so dropping one costs more than its square."""
_FEW_NODES = 400
"""So few nodes that saving them is not worth another step."""
_BOX_PREMIUM = 3.0
"""How many times more nodes a step may take to end in one tensor rule, which wastes none later."""


def expand_adaptively(
    function: Function, variables: Sequence[Variable], tolerance: float, max_nodes: int
) -> tuple[IndexSet, Float[np.ndarray, "polynomials outputs"], float]:
    """Polynomials, their coefficients, and an estimate of `sqrt(E |function - expansion|²)`.

    The method is that of Conrad and Marzouk, *Adaptive Smolyak pseudospectral approximations*, on
    Gauss rules, except that rules are chosen by a forecast before they are evaluated. It stops when
    the estimate is within the absolute `tolerance`, or when no step fits in `max_nodes` calls.
    What is left of the tolerance is spent on dropping the smallest coefficients, so the polynomials
    need not be downward closed.

    The estimate is the larger of two. Extrapolating the coefficients sees errors in corners and
    tails, and the residual at outcomes off the grid sees what the grid is blind to. Neither is a
    bound: a feature that no node or outcome falls on is missed.
    """
    variables, max_nodes = as_variables("variables", variables), as_count("max_nodes", max_nodes)
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < math.inf:
        raise ValueError(f"tolerance must be a positive number, got {tolerance!r}")
    outcomes = _latin_hypercube(variables, min(_CHECKS, max_nodes // 4))
    means = np.array([[variable.mean for variable in variables]], float)
    values = _evaluate(function, np.vstack([means, outcomes]))
    # In units of the function's size, squares neither overflow nor underflow.
    scale = float(abs(values).max(initial=0.0)) or tolerance
    expansion = GrowingExpansion(
        lambda x: _evaluate(function, x) / scale, variables, values[0] / scale
    )
    residual = _Residual(variables, outcomes, values[1:] / scale)
    target = min(max(tolerance / scale, 1e-100), 1e100) ** 2 * (1 - 1e-12)
    degrees, coefficients, error = _grow(expansion, residual, target, max_nodes - len(outcomes))
    kept, dropped = _largest(coefficients, target - error)
    indices = IndexSet(degrees[kept])
    ordered = coefficients[kept][np.argsort(indices.positions(degrees[kept]))]
    return indices, scale * ordered, scale * math.sqrt(error + dropped)


class _Residual:
    """The squared error of an expansion, sampled at fixed outcomes."""

    def __init__(
        self, variables: Sequence[Variable], outcomes: np.ndarray, values: np.ndarray
    ) -> None:
        self._variables, self._outcomes, self._values = variables, outcomes, values
        self._tables = np.ones((len(variables), POINTS[-1], len(outcomes)))
        self._orders = np.zeros(len(variables), int)
        self._basis: list[np.ndarray] = []

    def __call__(self, expansion: GrowingExpansion) -> float:
        """The mean plus two standard errors. With too few outcomes to tell, infinity."""
        if len(self._outcomes) < 4:
            return math.inf
        ends = np.cumsum([0, *map(len, self._basis)])
        self._basis.append(self._tabulate(expansion.degrees[ends[-1] :]))
        parts = zip(self._basis, np.split(expansion.coefficients, ends[1:]), strict=True)
        squares = ((self._values - sum(rows.T @ part for rows, part in parts)) ** 2).sum(axis=1)
        return float(squares.mean() + 2 * squares.std() / math.sqrt(len(squares)))

    def _tabulate(self, degrees: np.ndarray) -> Float[np.ndarray, "polynomials outcomes"]:
        orders = degrees.max(axis=0, initial=0)
        for place in np.flatnonzero(orders > self._orders).tolist():
            self._orders[place] = order = int(orders[place])
            table = self._variables[place].polynomials(self._outcomes[:, place], order)
            self._tables[place, : order + 1] = table.T
        rows = np.ones((len(degrees), len(self._outcomes)))
        for columns, entries in zip(*(part.T for part in nonzero_entries(degrees)), strict=True):
            rows *= self._tables[columns, entries]
        return rows


def _grow(
    expansion: GrowingExpansion, residual: _Residual, target: float, max_nodes: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The degrees, coefficients and squared error of the best expansion on the way to `target`."""
    best, correction, history = None, 1.0, []
    while True:
        predicted, sampled = forecast(expansion), residual(expansion)
        ahead = _reconcile(Forecast(predicted.levels, correction * predicted.energies), sampled)
        error, before = max(float(ahead.energies.sum()), sampled), expansion.coefficients
        # An earlier estimate stands only while the steps since have changed less than it.
        if best is None or error <= best[2] or _change(best[1], before) > 4 * best[2]:
            best = expansion.degrees, before, error
        step = None if error <= target else _next_step(expansion, ahead, target, max_nodes)
        if step is None:
            return (expansion.degrees, before, error) if error <= target else best
        history.append((expansion.levels.max(axis=0), error))
        expansion.take(_or_leap(expansion, step, history, target, max_nodes))
        shortfall = _shortfall(predicted, expansion, _change(before, expansion.coefficients))
        correction = max(shortfall, math.sqrt(shortfall * correction))


def _change(before: np.ndarray, after: np.ndarray) -> float:
    """The squared distance between two expansions, of which the later has more polynomials."""
    return float(((after[: len(before)] - before) ** 2).sum() + (after[len(before) :] ** 2).sum())


def _shortfall(predicted: Forecast, expansion: GrowingExpansion, change: float) -> float:
    """The factor for the next forecast, from how the last step's `change` compares with its own.

    Where coefficients decay slowly, aliasing damps the last ones, and so every forecast is low.
    """
    added = find(expansion.keys(expansion.levels), expansion.keys(predicted.levels)) >= 0
    expected = predicted.energies[added].sum()
    ratio = change / max(expected, 1e-100) if expected else 1.0
    return float(np.clip(_MARGIN * ratio, *_CORRECTIONS))


def _reconcile(ahead: Forecast, sampled: float) -> Forecast:
    """Correct the forecast by the sampled squared error.

    How strongly two variables first interact is a guess, and there may be thousands of pairs, so
    they get only the error that other blocks cannot explain. An error that nothing predicts is
    sought in the cheapest blocks.
    """
    levels, energies = ahead.levels, ahead.energies.copy()
    pairs = (levels.sum(axis=1) == 2) & (levels.max(axis=1, initial=0) == 1)
    unexplained = max(min(sampled, 1e100) - _SLACK * energies[~pairs].sum(), 0.0)
    if (guessed := energies[pairs].sum()) > unexplained:
        energies[pairs] *= unexplained / guessed
    elif len(levels):
        costs = _costs(levels)
        cheapest = costs <= 1.5 * costs.min()
        energies[cheapest] += (unexplained - guessed) / cheapest.sum()
    return Forecast(levels, energies)


def _next_step(
    expansion: GrowingExpansion, ahead: Forecast, target: float, max_nodes: int
) -> Step | None:
    """Add the blocks with the most error for their cost, as far as nodes are left."""
    possible = ahead.levels.max(axis=1, initial=0) < len(POINTS)
    levels, energies = ahead.levels[possible], ahead.energies[possible]
    beyond_reach, within_reach = ahead.energies[~possible].sum(), energies.sum()
    if not within_reach > (0.1 * beyond_reach if beyond_reach > target else 0.0):
        return None
    costs, used = _costs(levels), len(expansion.node_keys)
    order, room = np.argsort(-energies / costs, kind="stable"), max_nodes - used
    goal = max(_REDUCTION * within_reach, 0.5 * min(target, within_reach))
    needed = np.count_nonzero(within_reach - np.cumsum(energies[order]) > goal) + 1
    affordable = np.count_nonzero(np.cumsum(costs[order]) <= min(room, 3 * used + _FEW_NODES))
    # At first nothing is known of any variable, so all are tried.
    count = len(order) if used == 1 else max(1, min(int(needed), int(affordable)))
    while count:
        step = _or_box(expansion, expansion.plan(levels[order[:count]]), room)
        if len(step.new_keys) <= room:
            return step
        count //= 2
    return None


def _or_box(expansion: GrowingExpansion, step: Step, room: int) -> Step:
    """`step`, or the one tensor rule that covers it if that takes few more nodes.

    The corners of a tensor rule lie far out in the tails of unbounded variables.
    """
    top = step.levels.max(axis=0)
    nodes = expansion.sizes[np.arange(len(top)), top].astype(float)
    most = min(max(_BOX_PREMIUM * len(step.new_keys), _FEW_NODES), room)
    if np.log(nodes).sum() > math.log(max(most, 1)):
        return step
    bounded = np.isfinite(
        [expansion.variables[m].support for m in np.flatnonzero(top).tolist()]
    ).all()
    return expansion.plan(top[None]) if bounded else step


def _or_leap(
    expansion: GrowingExpansion,
    step: Step,
    history: list[tuple[np.ndarray, float]],
    target: float,
    max_nodes: int,
) -> Step:
    """Skip a tensor rule that, at the last rate, would miss `target` where the next meets it.

    `history` has the highest levels and the squared error of every expansion so far.
    """
    if len(history) < 3 or np.count_nonzero(step.factors) > 1:
        return step
    (earlier, earlier_error), (present, error) = history[-2:]
    planned = step.levels.max(axis=0)
    further = planned + (planned > present) * (
        POINTS[planned] < expansion.outcomes.clip(max=POINTS[-1])
    )
    back, here, near, far = (POINTS[top].sum() for top in (earlier, present, planned, further))
    rate = math.log(earlier_error / error) / max(here - back, 1)
    fits = POINTS[further].prod(dtype=float) <= max_nodes - len(expansion.node_keys)
    if fits and rate * (near - here) < math.log(error / target) <= rate * (far - here):
        return expansion.plan(further[None])
    return step


def _costs(levels: np.ndarray) -> np.ndarray:
    """About how many nodes each row of levels adds."""
    added = np.maximum(np.append(POINTS, POINTS[-1]) - 1.0, 1.0)
    return added[nonzero_entries(levels)[1]].prod(axis=1)


def _largest(coefficients: np.ndarray, allowance: float) -> tuple[np.ndarray, float]:
    """The rows to keep, the first among them, and the energy of the rest: at most `allowance`."""
    squares = _DAMPING * (coefficients[1:] ** 2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    dropped = np.count_nonzero(np.cumsum(squares[order]) <= allowance)
    return np.append(0, order[dropped:] + 1), float(squares[order[:dropped]].sum())


def _latin_hypercube(variables: Sequence[Variable], count: int) -> np.ndarray:
    """Outcomes at the middles of `count` equally likely strata, so none is far in a tail."""
    random = np.random.default_rng(0)
    columns = [v.quantile((random.permutation(count) + 0.5) / max(count, 1)) for v in variables]
    return np.stack(columns, axis=1)


def _evaluate(function: Function, nodes: np.ndarray) -> np.ndarray:
    values = np.asarray(function(nodes), float)
    if values.ndim != 2 or len(values) != len(nodes):
        raise ValueError(
            f"function must return shape ({len(nodes)}, outputs) for {len(nodes)} nodes, "
            f"got {values.shape}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise ConvergenceError(
            f"The function to be expanded is not finite at xi = {nodes[bad[0]].round(6).tolist()}"
        )
    return values
