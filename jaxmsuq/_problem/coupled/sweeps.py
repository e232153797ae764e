"""Kronecker products of triangular matrices, restricted to a downward-closed index set.

A triangular factor never leads out of such a set and back into it. So the restricted product is the
product of the restricted factors: one sweep for each variable.
"""

from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._chaos.indices import IndexSet
from ..._linalg.dense import IN_BOUNDS, take
from .couplings import Batch, Coupling, Vectors, map_places

_ZERO = 1
"""The flat place of an entry above the diagonal."""


@final
class Sweeps(eqx.Module):
    """The product of one lower triangular matrix for each variable, or its transpose.

    A sweep rewrites only the rows that its variable changes, since every matrix starts with a one.
    It lists them by how many entries they have, so a diagonal touches only the first of them.
    """

    sources: tuple[Int[Array, "variables _rows"], ...]
    """For each diagonal, the row that each listed row reads. On the main one, that is itself."""
    entries: tuple[Int[Array, "variables _rows"], ...]
    """For each diagonal, the flat place of the matrix entry that multiplies it."""

    def __init__(self, indices: IndexSet, transpose: bool) -> None:
        size = int(indices.array.max()) + 1
        heights, sources, entries = [], [], []
        for variable, own in enumerate(indices.array.T):
            chains = _chains(indices, variable, size, 1 if transpose else -1)
            changing = chains >= 0
            changing[0] = (own > 0) | changing[1:].any(axis=0)
            order = np.argsort(-changing.sum(axis=0), kind="stable")
            rows, columns = (own[chains], own[None]) if transpose else (own[None], own[chains])
            sources.append(np.maximum(chains, 0)[:, order])
            entries.append(np.where(chains < 0, _ZERO, rows * size + columns)[:, order])
            heights.append(changing.sum(axis=1))
        tallest = np.max(heights, axis=0).clip(1)
        self.sources, self.entries = (
            tuple(jax.device_put(table[:, shift, :height]) for shift, height in enumerate(tallest))
            for table in (np.array(sources, np.int32), np.array(entries, np.int32))
        )

    def __call__(self, factors: Float[Array, "variables size size batch"], batch: Batch) -> Batch:
        def sweep(batch: Batch, stage: tuple) -> tuple[Batch, None]:
            factor, sources, entries = stage
            flat, total = factor.reshape(-1, factor.shape[-1]), None
            for source, entry in zip(sources[::-1], entries[::-1], strict=True):
                term = take(flat, entry)[:, None] * take(batch, source)
                if total is not None:
                    term += jnp.pad(total, [(0, len(term) - len(total)), (0, 0), (0, 0)])
                total = term
            return batch.at[sources[0]].set(term, unique_indices=True, **IN_BOUNDS), None

        return jax.lax.scan(sweep, batch, (factors, self.sources, self.entries))[0]


@final
class Factored(Coupling):
    """`E[a] L L^T`, where `L` is a Kronecker product of lower triangular `factors`.

    With the two sweeps exchanged it is `E[a] L^T L`.
    """

    factors: Float[Array, "cells variables size size"]
    outer: Sweeps
    inner: Sweeps
    _by_cell: ClassVar[tuple[str, ...]] = ("factors",)

    def __call__(self, vectors: Vectors) -> Vectors:
        def multiply(factors: Array, batch: Batch) -> Batch:
            return self.outer(factors, self.inner(factors, batch))

        products = map_places(multiply, self.factors, vectors, vectors.shape[-1])
        return self.mean[:, None, None] * products


def _chains(
    indices: IndexSet, variable: int, length: int, step: int
) -> Int[np.ndarray, "length polynomials"]:
    """The place of each index after 0, 1, 2, ... steps in one variable, or -1 outside the set."""
    unit = np.arange(indices.array.shape[1]) == variable
    following = np.append(indices.positions(indices.array + step * unit), -1)
    chains = [np.arange(len(indices))]
    for _ in range(length - 1):
        chains.append(following[chains[-1]])
    return np.array(chains)
