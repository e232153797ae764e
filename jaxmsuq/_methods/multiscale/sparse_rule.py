"""The outcomes at which a coefficient with local variables gets its snapshots.

Each moves only a few variables off the anchor, so it changes only a small part of the grid. They
are the nodes of a sparse interpolant, and are chosen on the fine-grid solutions of trial sources.
"""

import warnings
from collections import Counter, defaultdict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.hierarchy import Block, Hierarchy, Levels
from ..._chaos.points import even_points
from ..._errors import AccuracyWarning
from ..._fem.q1 import Form
from ..._problem.coefficients import Coefficient
from ..._problem.expansion import StochasticBasis
from ..._progress import progress_bar
from .anchored_trials import AnchoredTrials, effective_outcome
from .interpolation import Mixture
from .locality import Influence, influence, neighbouring_blocks
from .setting import Setting
from .trial_sources import HAT_TRIALS, yardsticks

_CHECKS = 32
"""The outcomes at which the error is measured."""
_RULE_SHARE = 0.9
_GROWTH = 0.2
_PATIENCE, _MOST_NODES = 16, 64
"""For each variable: the nodes after which slow progress ends the search, and the most."""


class SparseRule(NamedTuple):
    cells: Float[np.ndarray, "snapshots *cells"]
    """The coefficient at each node, the anchor first."""
    mixture: Mixture
    spread: Float[np.ndarray, "tiles tile_nodes tile_nodes"]


def sparse_rule(
    setting: Setting, coefficient: Coefficient, order: int | None, tol: float
) -> SparseRule:
    """The rule of that `order` in neighbouring variables or, without one, the rule for `tol`."""
    acting = influence(coefficient, setting.discretization.grid)
    with progress_bar("Solving trial sources", "outcomes") as bar:
        anchor = effective_outcome(setting, coefficient, bar)
        hierarchy = Hierarchy(coefficient.variables, anchor)
        trials = AnchoredTrials(setting, coefficient, anchor, bar)
        blocks = neighbouring_blocks(setting.partition, acting, hierarchy, order or 1)
        if order is None:
            levels = _grow(trials, hierarchy, blocks[1:], acting, tol)
        else:
            levels = hierarchy.levels(blocks)
            trials.require_memory(len(levels), "Use a lower order.")
            for xi in hierarchy.nodes(levels[1:]):
                trials.record(xi)
    indices, mixing = hierarchy.chaos(levels, order)
    mixture = Mixture(mixing, StochasticBasis(coefficient.variables, indices))
    return SparseRule(np.stack(trials.cells), mixture, np.asarray(trials.spread))


def _grow(
    trials: AnchoredTrials, hierarchy: Hierarchy, blocks: list[Block], acting: Influence, tol: float
) -> Levels:
    """Add `blocks`, and then the most promising ones, until the error is within `tol`."""
    misfit = _Misfit(trials)
    frontier = _Frontier(hierarchy, trials, acting, misfit.residuals[:4])
    levels, changes = hierarchy.levels([()]), [np.zeros(trials.anchor.shape, np.float32)]
    history = [(1, misfit.error())]
    while blocks and history[-1][1] > tol and _worth_going_on(history, tol, len(acting)):
        trials.require_memory(len(levels) + len(hierarchy.levels(blocks)), "Raise tol.")
        for block in blocks:
            rows = hierarchy.levels([block])
            levels = np.concatenate([levels, rows])
            changes += map(trials.record, hierarchy.nodes(rows))
            below = np.flatnonzero((levels <= rows.max(axis=0)).all(axis=1))
            weights = hierarchy.surpluses(rows, levels[below])
            surpluses = np.tensordot(weights, [changes[index] for index in below], 1)
            misfit.residuals -= np.tensordot(hierarchy.newton(rows, misfit.outcomes), surpluses, 1)
            frontier.add(block, surpluses * hierarchy.norms(rows)[:, None, None])
        history.append((len(levels), misfit.error()))
        blocks = frontier.take(_GROWTH * len(levels))
    if history[-1][1] > tol:
        warnings.warn(
            f"Multiscale reaches an error of about {history[-1][1]:.1e} in these local variables, "
            f"not tol={tol:g}: with {len(levels):,} snapshots it falls too slowly. That is for "
            "single outcomes, and the mean and std are closer. Raise tol, or use Sampling.",
            AccuracyWarning,
            stacklevel=2,
        )
    return levels


def _worth_going_on(history: list[tuple[int, float]], tol: float, variables: int) -> bool:
    """Whether `tol` is in reach, at half again the rate since there were half the nodes."""
    count, error = history[-1]
    if count < _PATIENCE * variables:
        return True
    past_count, past_error = [past for past in history if 2 * past[0] <= count][-1]
    rate = 1.5 * np.log(past_error / error) / np.log(count / past_count)
    return bool(max(rate, 0.0) * np.log(_MOST_NODES * variables / count) > np.log(error / tol))


class _Misfit:
    """What the interpolant leaves of the trials at some outcomes."""

    def __init__(self, trials: AnchoredTrials) -> None:
        self._lumped = trials.lumped
        self.outcomes = np.asarray(even_points(trials.coefficient.variables, _CHECKS))
        self.residuals = np.stack([trials.change(xi) for xi in self.outcomes])
        moments = self.residuals.var(axis=0), ((self.residuals + trials.anchor) ** 2).mean(axis=0)
        self._yardsticks = yardsticks(*(moment @ self._lumped for moment in moments))

    def error(self) -> float:
        """That of the worst kind of trial, with room for the error of compression."""
        squares = (self.residuals**2).mean(axis=0) @ self._lumped / self._yardsticks**2
        return max([squares[-HAT_TRIALS:].mean(), *squares[:-HAT_TRIALS]]) ** 0.5 / _RULE_SHARE


class _Frontier:
    """The blocks that could be added next, with a forecast of their squared surpluses.

    Moving one more variable perturbs a surplus through its gradient where that variable acts. So
    the forecast is the surplus's energy, weighted with the variable's influence. A variable that
    the block moves already gains two degrees, and its influence counts twice.
    """

    def __init__(
        self, hierarchy: Hierarchy, trials: AnchoredTrials, acting: Influence, samples: np.ndarray
    ) -> None:
        self._hierarchy, self._acting = hierarchy, jax.device_put(acting.reshape(len(acting), -1))
        self._form = trials.setting.discretization.stiffness(jnp.asarray(trials.cells[0]))
        self._peaks = acting.reshape(len(acting), -1).max(axis=1)
        typical = self._energies(samples).sum(axis=0)
        self._weights = 1 / np.where(typical > 0, typical, np.inf)
        self._forecasts: dict[Block, float] = defaultdict(float)
        self._parents: Counter[Block] = Counter()

    def add(self, block: Block, surpluses: Float[np.ndarray, "rows judged nodes"]) -> None:
        """Record a block that was solved."""
        self._forecasts.pop(block, None)
        for variable, forecast in enumerate(self._energies(surpluses) @ self._weights):
            if self._hierarchy.can_extend(block, variable):
                child = tuple(sorted((*block, variable)))
                self._forecasts[child] += forecast * (
                    self._peaks[variable] if variable in block else 1
                )
                self._parents[child] += 1

    def take(self, nodes: float) -> list[Block]:
        """About `nodes` nodes' worth of the best blocks whose parents were all solved."""
        merits = {
            block: forecast / 2 ** self._parents[block]
            for block, forecast in self._forecasts.items()
            if forecast > 0 and self._parents[block] == len(set(block))
        }
        ranked = sorted(merits, key=merits.__getitem__, reverse=True)
        spent = np.cumsum([2 ** self._parents[block] for block in ranked])
        return ranked[: np.searchsorted(spent, nodes) + 1]

    def _energies(self, rows: np.ndarray) -> Float[np.ndarray, "variables judged"]:
        return np.sum([_weighted_energies(self._form, self._acting, row) for row in rows], axis=0)


@jax.jit
def _weighted_energies(form: Form, acting: Array, trials: Float[Array, "judged nodes"]) -> Array:
    columns = trials.T.reshape(*(size + 1 for size in form.weights.shape[1:]), len(trials))
    return acting @ form.cell_energies(columns).reshape(-1, len(trials))
