"""Many tridiagonal systems at once, factorized for repeated solves."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Lines = Float[Array, "length *lines"]


@final
class Tridiagonal(eqx.Module):
    """Elimination without pivoting along the first axis. A zero row is an absent unknown."""

    below: Lines
    inverse_pivots: Lines
    ratios: Lines

    def __init__(self, below: Lines, diagonal: Lines, above: Lines) -> None:
        def eliminate(ratio: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            pivot = row[1] - row[0] * ratio
            inverse = jnp.where(pivot == 0, 0.0, 1 / pivot)
            return row[2] * inverse, (inverse, row[2] * inverse)

        start, self.below = jnp.zeros_like(below[0]), below
        self.inverse_pivots, self.ratios = lax.scan(eliminate, start, (below, diagonal, above))[1]

    def __call__(self, loads: Lines) -> Lines:
        def forward(previous: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            value = (row[0] - row[1] * previous) * row[2]
            return value, value

        def backward(following: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            value = row[0] - row[1] * following
            return value, value

        start = jnp.zeros_like(loads[0])
        halfway = lax.scan(forward, start, (loads, self.below, self.inverse_pivots))[1]
        return lax.scan(backward, start, (halfway, self.ratios), reverse=True)[1]
