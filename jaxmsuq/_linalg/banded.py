"""Sparse matrices on a grid of nodes whose entries reach a fixed number of nodes away.

With the longest axis varying slowest such a matrix is banded. It is stored as three diagonals of
dense blocks, so products and Cholesky solves are dense matrix products.
"""

import functools
import math
from dataclasses import dataclass
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .cholesky import inverse_cholesky

_SMALLEST_BLOCK = 96
_SHIFT = 1e-14
"""Lets a solve pass over unknowns that merely repeat others."""


@dataclass(frozen=True)
class Band:
    """The pattern: nodes of `shape`, coupled when within `reach` nodes along every axis."""

    shape: tuple[int, ...]
    reach: tuple[int, ...]

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """The row of each node."""
        slowest_first = np.argsort([-size for size in self.shape], kind="stable")
        rows = np.arange(math.prod(self.shape)).reshape(np.take(self.shape, slowest_first))
        return rows.transpose(np.argsort(slowest_first))

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of diagonal blocks, and their size."""
        farthest = tuple(np.minimum(self.reach, np.subtract(self.shape, 1)))
        count = max(1, self.numbers.size // max(int(self.numbers[farthest]), _SMALLEST_BLOCK))
        return count, -(-self.numbers.size // count)

    def split(self, nodes: Float[Array, "*nodes columns"]) -> Float[Array, "blocks size columns"]:
        """Node values as blocks of rows."""
        rows = jnp.zeros((math.prod(self.blocks), nodes.shape[-1])).at[self.numbers].set(nodes)
        return rows.reshape(*self.blocks, nodes.shape[-1])

    def join(self, blocks: Float[Array, "blocks size columns"]) -> Float[Array, "*nodes columns"]:
        """The inverse of `split`."""
        return blocks.reshape(math.prod(self.blocks), blocks.shape[-1])[self.numbers]


@final
class BandedMatrix(eqx.Module):
    """For each block row, the blocks below, on and above the diagonal."""

    band: Band = eqx.field(static=True)
    rows: Float[Array, "blocks 3 size size"]

    def __init__(
        self, band: Band, nodes: Int[np.ndarray, "parts n"], parts: Float[Array, "parts n n"]
    ) -> None:
        """Sum small matrices, each given with the flat indices of its nodes."""
        count, size = band.blocks
        block, place = jnp.divmod(band.numbers.ravel()[nodes], size)
        side = block[:, None, :] - block[:, :, None] + 1
        index = (block[:, :, None], side, place[:, :, None], place[:, None, :])
        self.band = band
        self.rows = jnp.zeros((count, 3, size, size)).at[index].add(parts)

    def __call__(self, values: Float[Array, "*nodes columns"]) -> Float[Array, "*nodes columns"]:
        blocks = jnp.pad(self.band.split(values), [(1, 1), (0, 0), (0, 0)])
        neighbours = jnp.stack([blocks[:-2], blocks[1:-1], blocks[2:]], axis=1)
        return self.band.join((self.rows @ neighbours).sum(axis=1))


@final
class BlockInverse(eqx.Module):
    """The Cholesky factor of a symmetric matrix with three diagonals of dense blocks.

    Each block row starts with the blocks below and on the diagonal. Zero rows stand for absent
    unknowns.
    """

    inverses: Float[Array, "blocks size size"]
    couplings: Float[Array, "blocks size size"]

    def __init__(self, rows: Float[Array, "blocks sides size size"]) -> None:
        def eliminate(previous: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
            coupling = row[0] @ previous.T
            inverse = inverse_cholesky(row[1] - coupling @ coupling.T, _SHIFT)
            return inverse, (inverse, coupling)

        self.inverses, self.couplings = lax.scan(eliminate, jnp.zeros(rows.shape[-2:]), rows)[1]

    def __call__(
        self, loads: Float[Array, "blocks size columns"]
    ) -> Float[Array, "blocks size columns"]:
        def forward(previous: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            inverse, coupling, load = row
            halfway = inverse @ (load - coupling @ previous)
            return halfway, halfway

        def backward(carried: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            inverse, coupling, halfway = row
            values = inverse.T @ (halfway - carried)
            return coupling.T @ values, values

        start = jnp.zeros_like(loads[0])
        halfway = lax.scan(forward, start, (self.inverses, self.couplings, loads))[1]
        return lax.scan(backward, start, (self.inverses, self.couplings, halfway), reverse=True)[1]


@final
class BandedInverse(eqx.Module):
    """The Cholesky factor of a symmetric `BandedMatrix`. Zero rows stand for absent unknowns."""

    band: Band = eqx.field(static=True)
    blocks: BlockInverse

    def __init__(self, matrix: BandedMatrix) -> None:
        self.band, self.blocks = matrix.band, BlockInverse(matrix.rows)

    def __call__(self, loads: Float[Array, "*nodes columns"]) -> Float[Array, "*nodes columns"]:
        return self.band.join(self.blocks(self.band.split(loads)))
