"""The weights with which snapshots combine into the solution for another outcome.

Let `u_j` solve the problem with coefficient `a_j`. If the weights `alpha` and `beta` each sum to
one, then `v = sum(alpha_j u_j)` meets the boundary data, and the flux
`s = sum(beta_j a_j grad u_j)` balances the source. By the identity of Prager and Synge, the *gap*

    integral of |a grad v - s|^2 / a

is then the squared energy error of `v` plus that of `s`, for any coefficient `a`. The weights
minimize it. The integral is taken over a sample of cells, so its cost does not grow with the grid.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._linalg.batching import batch_size
from ..._linalg.threads import map_on_host

ROUNDING = 1e-7
"""The share of the first snapshot's gap, in norm, below which a gap is lost in rounding."""
_DAMPING = 1e-14


class Weights(NamedTuple):
    """For each outcome (rows): the weights of all snapshots but the first, and the gap's norm."""

    values: Float[np.ndarray, "outcomes others"]
    fluxes: Float[np.ndarray, "outcomes others"]
    gap: Float[np.ndarray, " outcomes"]
    noise: Float[np.ndarray, " outcomes"]


class GapMinimizer:
    """The gap as a quadratic function of the weights, ready for any coefficient.

    Args:
        gradients: For each sampled cell, rows whose squares sum to the energy at unit coefficient.
        cells: The snapshots' coefficients in those cells.
        exchange: The Robin terms' Gram matrix of the snapshots' differences from the first.
    """

    def __init__(
        self,
        gradients: Float[np.ndarray, "sample rows snapshots"],
        cells: Float[np.ndarray, "sample snapshots"],
        exchange: Float[np.ndarray, "others others"],
    ) -> None:
        first, fluxes = gradients[..., :1], gradients * cells[:, None]
        values, fluxes = gradients[..., 1:] - first, fluxes[..., 1:] - fluxes[..., :1]
        self._count = values.shape[-1]
        self._upper = np.triu_indices(self._count)
        self._first_cells = cells[:, 0]
        self._first_energy = (first**2).sum(axis=(1, 2))
        self._first_products = [(first.mT @ x)[:, 0] for x in (values, fluxes)]
        self._products = [self._cell_products(x) for x in (values, fluxes)]
        self._cross = np.tensordot(values, fluxes, ((0, 1), (0, 1))) + exchange
        self._exchange = exchange
        self._flux_size = self._first_energy @ self._first_cells

    def __call__(self, coefficients: Float[np.ndarray, "outcomes sample"]) -> Weights:
        size = batch_size(len(coefficients), 12 * self._count**2 + 32 * coefficients.shape[1])
        return Weights(*map_on_host(self._minimize, coefficients, size=size))

    def flux_gram(self) -> Float[np.ndarray, "others others"]:
        """The products of the fluxes' differences from the first, relative to its own."""
        gram = self._unpack(1 / self._first_cells[None] @ self._products[1])[0]
        return (gram + self._exchange) / self._flux_size

    def _minimize(self, cells: np.ndarray) -> Weights:
        count, change, inverse = self._count, cells - self._first_cells, 1 / cells
        relative = change * inverse
        start = (change * relative) @ self._first_energy
        slope = np.hstack([change @ self._first_products[0], -relative @ self._first_products[1]])
        matrix = np.empty((len(cells), 2 * count, 2 * count))
        matrix[:, :count, :count] = self._unpack(cells @ self._products[0]) + self._exchange
        matrix[:, count:, count:] = self._unpack(inverse @ self._products[1]) + self._exchange
        matrix[:, :count, count:], matrix[:, count:, :count] = -self._cross, -self._cross.T
        diagonal = np.einsum("qii->qi", matrix)
        # Values or fluxes may not change at all, and are then noise next to the other kind.
        diagonal += _DAMPING * (diagonal + _DAMPING * self._flux_size)
        weights = -np.linalg.solve(matrix, slope[..., None])[..., 0]
        gap = np.sqrt(np.maximum(start + (slope * weights).sum(axis=1), 0.0))
        return Weights(weights[:, :count], weights[:, count:], gap, ROUNDING * np.sqrt(start))

    def _cell_products(self, rows: np.ndarray) -> Float[np.ndarray, "sample pairs"]:
        size = batch_size(len(rows), self._count**2)
        flat = self._upper[0] * self._count + self._upper[1]
        batches = np.split(rows, range(size, len(rows), size))
        return np.concatenate([(x.mT @ x).reshape(len(x), -1).take(flat, axis=1) for x in batches])

    def _unpack(self, pairs: np.ndarray) -> np.ndarray:
        place = np.zeros((self._count, self._count), int)
        place[self._upper] = place[self._upper[::-1]] = np.arange(pairs.shape[1])
        return pairs.take(place, axis=1)
