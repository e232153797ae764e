"""The solutions for a few trial sources at each snapshot, which stand in for all sources."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.grid import active_cells
from ..._fem.system import Discretization, mass_form
from ..._problem.coefficients import Coefficient, evaluate_at_cells
from .trial_sources import yardsticks
from .weights import GapMinimizer

_SAMPLE = 1024
"""The cells on which the gap is integrated, or twice as many for many snapshots."""

_evaluate = jax.jit(evaluate_at_cells)


class Trials:
    """The growing record of the offline stage. Each trial is scaled to unit energy.

    Args:
        discretization: The problem.
        coefficient: Its coefficient.
        outcomes: A few outcomes, to find the cells in which the coefficient is random.
        cells: The coefficient at the first snapshot.
        values: The trial solutions there.
    """

    def __init__(
        self,
        discretization: Discretization,
        coefficient: Coefficient,
        outcomes: Float[np.ndarray, "outcomes variables"],
        cells: Float[Array, "*cells"],
        values: Float[Array, "trials *nodes"],
    ) -> None:
        self._discretization, self._coefficient = discretization, coefficient
        start = _start(discretization, coefficient, outcomes, cells, values)
        self._scale, self._lumped, self._unit, self._randomness = map(np.asarray, start)
        first = np.asarray(values).reshape(len(values), -1) * self._scale[:, None]
        # For each trial: the first snapshot, the others' differences from it, and spare room.
        self._fields = np.empty((len(first), 24, first.shape[1]))
        self._fields[:, 0] = first
        self._gram, self._exchange = (first**2 @ self._lumped)[:, None, None], np.zeros((0, 0))
        self._surprise = np.zeros_like(self._randomness)
        self._random = np.random.default_rng(0)
        self.cells = [np.asarray(cells)]
        self._resample()

    def add(
        self, cells: Array, values: Array, predicted: Float[np.ndarray, " others"]
    ) -> np.ndarray:
        """Record a snapshot, and return each trial's L2 error under the `predicted` weights."""
        count = len(self.cells)
        if count == self._fields.shape[1]:
            self._fields = np.concatenate([self._fields, np.empty_like(self._fields)], axis=1)
        self.cells.append(np.asarray(cells))
        fields, change = self._fields[:, : count + 1], self._fields[:, count]
        change[:] = np.asarray(values).reshape(change.shape) * self._scale[:, None] - fields[:, 0]
        error = change - predicted @ fields[:, 1 : 1 + len(predicted)]
        shaped = [x.reshape(values.shape) for x in (change, error)]
        exchange, density = map(np.asarray, _examine(self._discretization, cells, *shaped))
        self._gram = _bordered(self._gram, (fields @ (change * self._lumped)[..., None])[..., 0])
        robin = np.zeros(count)
        if exchange.ndim:
            robin = (fields[:, 1:] @ exchange.reshape(*change.shape, 1)).sum(axis=(0, 2))
        self._exchange = _bordered(self._exchange, robin)
        self._surprise += _normalized(density)
        return np.sqrt(error**2 @ self._lumped)

    def minimizer(self) -> GapMinimizer:
        """The gap of the snapshots so far, on a fresh sample of cells."""
        self._resample()
        grid = self._discretization.grid
        corners = np.stack(np.unravel_index(self._sample, grid.shape))[..., None]
        offsets = q1.corner_offsets(grid.dimension).T[:, None]
        nodes = np.ravel_multi_index(tuple(corners + offsets), grid.node_shape)
        factors = np.array(q1.stiffness(grid.spacing, jnp.ones(1)).factors, float)
        roots = np.sqrt(self._unit[:, self._sample] * self._sample_weights).T
        local = np.moveaxis(self._fields[:, : len(self.cells), nodes], 1, -1)
        rows = factors.reshape(-1, nodes.shape[1]) @ local
        rows *= np.repeat(roots, factors.shape[1], axis=1)[..., None]
        rows[..., 1:] += rows[..., :1]
        gradients = rows.swapaxes(0, 1).reshape(len(nodes), -1, len(self.cells))
        cells = np.stack([x.take(self._sample) for x in self.cells], axis=-1)
        return GapMinimizer(gradients, cells, self._exchange)

    def sampled_coefficient(self, nodes: np.ndarray) -> Float[np.ndarray, "nodes sample"]:
        """The coefficient on the last sample, evaluated in batches of one compiled shape."""
        size = 128
        padded = np.pad(nodes, [(0, -len(nodes) % size), (0, 0)], mode="edge")
        batches = padded.reshape(-1, size, nodes.shape[1])
        parts = [_evaluate(self._coefficient, self._sample, batch) for batch in batches]
        return np.concatenate(parts)[: len(nodes)]

    def yardsticks(self, weights: np.ndarray, chances: np.ndarray) -> Float[np.ndarray, " trials"]:
        """What each trial's error is measured against, given its weights on a rule."""
        weights = np.pad(weights, [(0, 0), (1, 0)], constant_values=1.0)
        mean = chances @ weights
        covariance = (weights - mean).T @ (chances[:, None] * (weights - mean))
        variance = np.maximum(np.tensordot(self._gram, covariance, 2), 0.0)
        return yardsticks(variance, self._gram @ mean @ mean + variance)

    def first_norms(self) -> Float[np.ndarray, " trials"]:
        """The L2 norm of each trial at the first snapshot."""
        return np.sqrt(self._gram[:, 0, 0])

    def gram(self, yardsticks: np.ndarray) -> Float[np.ndarray, "others others"]:
        """The mean L2 products of the snapshots' differences from the first, in `yardsticks`."""
        return np.tensordot(yardsticks**-2.0, self._gram[:, 1:, 1:], 1) / len(yardsticks)

    def _resample(self) -> None:
        """Draw cells: a third anywhere, where the coefficient varies, and where errors were."""
        active = self._unit[0] > 0
        count = _SAMPLE if len(self.cells) <= 64 else 2 * _SAMPLE
        if active.sum() <= count:
            self._sample, self._sample_weights = np.flatnonzero(active), np.ones(active.sum())
            return
        parts = (active / active.sum(), _normalized(self._randomness), _normalized(self._surprise))
        chance = _normalized(sum(parts))
        ends = np.cumsum(chance)
        strata = (np.arange(count) + self._random.random(count)) / count * ends[-1]
        self._sample = np.searchsorted(ends, strata)
        self._sample_weights = 1 / (count * chance[self._sample])


@jax.jit
def _start(
    discretization: Discretization,
    coefficient: Coefficient,
    outcomes: Array,
    cells: Array,
    values: Array,
) -> tuple[Array, Array, Array, Array]:
    """The trials' scales, the lumped mass, the unit conductivity and the energy in random cells."""
    grid, columns = discretization.grid, jnp.moveaxis(values, 0, -1)
    form = discretization.stiffness(cells)
    energies = form.cell_energies(columns).reshape(-1, len(values))
    # The energy of a constant solution is rounding, which must not be scaled up to count.
    floor = (
        1e-16
        * form.weights.sum()
        * form.matrices.max()
        * (columns**2).reshape(-1, len(values)).mean(0)
    )
    size = energies.sum(axis=0) + floor
    scale = jnp.where(size > 0, size, 1.0) ** -0.5
    changes = jax.lax.scan(
        lambda s, xi: (s + jnp.log(coefficient(xi) / cells) ** 2, None), 0 * cells, outcomes
    )[0]
    randomness = jnp.where(active_cells(grid), changes, 0.0).ravel() * (energies @ scale**2)
    unit = discretization.stiffness(jnp.ones(grid.shape)).weights.reshape(grid.dimension, -1)
    return scale, mass_form(grid)(jnp.ones(grid.node_shape)).ravel(), unit, randomness


@jax.jit
def _examine(
    discretization: Discretization, cells: Array, change: Array, error: Array
) -> tuple[Array, Array]:
    """The Robin terms applied to `change`, and the energy of `error` in each cell."""
    forms = discretization.boundary.exchange_forms(discretization.grid)
    exchange = sum((jax.vmap(form)(change) for form in forms), jnp.zeros(()))
    form = discretization.stiffness(cells)
    return exchange, q1.add_up(form.cell_energies(trial[..., None]) for trial in error).ravel()


def _normalized(density: Any) -> np.ndarray:
    return density / (density.sum() or 1.0)


def _bordered(matrix: np.ndarray, row: np.ndarray) -> np.ndarray:
    """A symmetric matrix with one more row and column."""
    grown = np.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, 1), (0, 1)])
    grown[..., -1, :] = grown[..., :, -1] = row
    return grown
