"""The matrices `E[a H_i H_j]` of (45), by which a coefficient couples polynomials in each cell."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._linalg.dense import IN_BOUNDS, take

_BATCH_FLOATS = 2**18
_LANES = 16
"""Batches hold a multiple of this many places, which vector instructions then run along."""

Batch = Float[Array, "polynomials columns batch"]
Vectors = Float[Array, "places columns polynomials"]


class Coupling(eqx.Module):
    """One symmetric matrix for each cell, with the cells in a flat list. None is ever formed."""

    mean: Float[Array, " cells"]
    """The entry for the constant polynomial, `E[a]`."""
    _by_cell: ClassVar[tuple[str, ...]] = ()
    """The other fields whose first axis is the cell."""

    def at_cells(self, cells: Int[Array, " picked"]) -> Self:
        """The matrices of some cells."""
        picked = {name: getattr(self, name)[cells] for name in ("mean", *self._by_cell)}
        return dataclasses.replace(self, **picked)

    @abc.abstractmethod
    def __call__(self, vectors: Vectors) -> Vectors:
        """Multiply some vectors in each cell by that cell's matrix."""


@final
class Uncoupled(Coupling):
    """A coefficient that is not random: multiples of the identity."""

    def __call__(self, vectors: Vectors) -> Vectors:
        return self.mean[:, None, None] * vectors


@final
class TensorForm(Coupling):
    """The form (53): `sum_k a_k E[H_k H_i H_j]` for a coefficient `sum_k a_k H_k`."""

    modes: Float[Array, "cells factors"]
    positions: Int[Array, "entries 3"]
    products: Float[Array, " entries"]
    _by_cell: ClassVar[tuple[str, ...]] = ("modes",)

    def __call__(self, vectors: Vectors) -> Vectors:
        factors, rows, columns = self.positions.T

        def multiply(modes: Array, batch: Batch) -> Batch:
            entries = self.products[:, None] * take(modes, factors)
            terms = entries[:, None] * take(batch, columns)
            return jnp.zeros_like(batch).at[rows].add(terms, **IN_BOUNDS)

        return map_places(multiply, self.modes, vectors, len(self.products))


@final
class Quadrature(Coupling):
    """`sum_q w_q a(xi_q) H_i(xi_q) H_j(xi_q)`, which is definite if all `w_q a(xi_q) > 0`."""

    weighted: Float[Array, "cells nodes"]
    polynomials: Float[Array, "nodes polynomials"]
    _by_cell: ClassVar[tuple[str, ...]] = ("weighted",)

    def __call__(self, vectors: Vectors) -> Vectors:
        def multiply(weighted: Array, batch: Batch) -> Batch:
            values = weighted[:, None] * jnp.tensordot(self.polynomials, batch, 1)
            return jnp.tensordot(self.polynomials.T, values, 1)

        return map_places(multiply, self.weighted, vectors, len(self.polynomials))


def map_places(
    function: Callable[[Array, Batch], Batch], data: Array, vectors: Vectors, rows: int
) -> Vectors:
    """Apply `function(data, vectors)` to batches of cells or nodes, which it gets on the last axis.

    Picking polynomials then moves whole rows. `function` works on arrays of up to `rows` rows, and
    a batch is sized to keep those in the processor's cache.
    """
    count, columns, _ = vectors.shape
    size = min(count, _LANES * max(1, _BATCH_FLOATS // (_LANES * rows * columns)))

    def split(array: Array) -> Array:
        padded = jnp.pad(array, [(0, -count % size)] + [(0, 0)] * (array.ndim - 1))
        return padded.reshape(-1, size, *array.shape[1:])

    @jax.checkpoint
    def run(batch: tuple[Array, Array]) -> Array:
        return function(jnp.moveaxis(batch[0], 0, -1), batch[1].T).T

    return jax.lax.map(run, (split(data), split(vectors))).reshape(-1, *vectors.shape[1:])[:count]
