"""Trial sources on the fine grid, as differences from their solutions at an anchor outcome."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem.system import factorize_cells, mass_form
from ..._linalg.memory import require_memory
from ..._linalg.resuming import remembered
from ..._problem.coefficients import Coefficient
from ..._problem.positivity import check_reached
from .locality import likely_values
from .setting import Setting
from .trial_sources import HAT_TRIALS, cells_at, check_solved, solve_trials, trial_sources

_SHAPE_TRIALS = 12
"""The trials of hats from which shapes are found. The first `HAT_TRIALS` are also *judged*."""


class AnchoredTrials:
    """The growing record of the snapshots. Each trial is scaled to a largest value of one.

    Attributes:
        anchor: The judged trials at the anchor.
        cells: The coefficient at each snapshot, the anchor first.
        spread: On each tile, the Gram matrix of the snapshots' differences for the hats.
    """

    def __init__(
        self, setting: Setting, coefficient: Coefficient, anchor: np.ndarray, bar: Any
    ) -> None:
        self.setting, self.coefficient, self._bar = setting, coefficient, bar
        self._sources = trial_sources(setting, _SHAPE_TRIALS)
        self._judged = len(self._sources.blends) + HAT_TRIALS
        cells, self._values = self._solve(anchor)
        judged = np.asarray(self._values)[: self._judged].reshape(self._judged, -1)
        largest = abs(judged).max(axis=1, keepdims=True)
        self._sizes = np.where(largest > 0, largest, 1.0)
        grid, tiling = setting.discretization.grid, setting.tiling
        self.lumped = np.asarray(mass_form(grid)(jnp.ones(grid.node_shape))).ravel()
        self.anchor, self.cells = judged / self._sizes, [np.asarray(cells)]
        self.spread = jnp.zeros((tiling.elements, tiling.tile_nodes, tiling.tile_nodes))

    def change(self, xi: np.ndarray) -> Float[np.ndarray, "judged nodes"]:
        """The differences at an outcome."""
        return self._difference(self._solve(xi)[1])

    def record(self, xi: np.ndarray) -> Float[np.ndarray, "judged nodes"]:
        """The same, in single precision, at an outcome that becomes a snapshot."""
        cells, values = self._solve(xi)
        self.cells.append(np.asarray(cells))
        self.spread = _add_spread(self.spread, self.setting, values, self._values)
        return self._difference(values).astype(np.float32)

    def require_memory(self, count: int, remedy: str) -> None:
        """Refuse a rule whose trials alone would not fit."""
        floats = count * (self._judged + 2) * self.lumped.size
        require_memory(floats, f"Solving trial sources at {count:,} outcomes", remedy)

    def _difference(self, values: Array) -> np.ndarray:
        judged = np.asarray(values)[: self._judged].reshape(self.anchor.shape)
        return judged / self._sizes - self.anchor

    def _solve(self, xi: np.ndarray) -> tuple[Array, Array]:
        discretization, sources = self.setting.discretization, self._sources
        check_reached("coefficient", self.coefficient, discretization.grid, xi[None])
        cells = cells_at(self.coefficient, xi)

        def solve() -> Array:
            return solve_trials(self.setting, factorize_cells(discretization, cells), sources)[1]

        values = remembered(("anchored trials", self.setting, cells), solve, like=0)
        check_solved(values, xi)
        self._bar.update()
        return cells, values


def effective_outcome(
    setting: Setting, coefficient: Coefficient, bar: Any
) -> Float[np.ndarray, " variables"]:
    """For each variable, the value at which the trials are nearest to their mean over it.

    That is one step toward the effective medium. Around the variables' means instead, all of them
    would shift the solution the same way, and leave a bias that no few interactions can take out.
    """
    means = np.array([variable.mean for variable in coefficient.variables], float)
    trials, anchor = AnchoredTrials(setting, coefficient, means, bar), means.copy()
    for place, (nodes, weights) in enumerate(
        likely_values(coefficient.variables).transpose(2, 0, 1)
    ):
        moved = np.arange(len(means)) == place
        low, high = (trials.change(np.where(moved, node, means)) for node in nodes)
        rise = (high - low) * trials.lumped
        if (size := np.vdot(rise, high - low)) > 0:
            shift = np.vdot(rise, weights[0] * low + weights[1] * high) / size
            anchor[place] = np.clip(means[place] + shift * (nodes[1] - nodes[0]), *nodes)
    return anchor


@jax.jit(donate_argnums=0)
def _add_spread(spread: Array, setting: Setting, values: Array, anchor: Array) -> Array:
    change = (values - anchor)[-_SHAPE_TRIALS:] / abs(anchor[-_SHAPE_TRIALS:]).max()
    tiles = setting.tiling.split(jnp.moveaxis(change, 0, -1))
    return spread + tiles @ tiles.mT
