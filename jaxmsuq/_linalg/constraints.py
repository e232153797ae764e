"""Minimizing an energy under a few linear constraints, by the Schur complement of their forces."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .cholesky import inverse_cholesky

Blocks = list[Float[Array, "... columns"]]
"""Columns whose rows are spread over the leading axes of several arrays."""


@final
class Constraints(eqx.Module):
    """The second row of `K u + C forces = load`, `C^T u + corner forces = targets`.

    `tests` and `responses` are `C` and `K^-1 C`. With `K = L L^T` both may instead be `L^-1 C`, and
    solutions are then half-solved too. `shift` softens constraints that may repeat each other.
    """

    tests: Blocks
    responses: Blocks
    inverse: Float[Array, "constraints constraints"]

    def __init__(
        self, tests: Blocks, responses: Blocks, corner: ArrayLike = 0.0, shift: float = 0.0
    ) -> None:
        self.tests, self.responses = tests, responses
        self.inverse = inverse_cholesky(_products(tests, responses, corner), shift)

    def enforce(self, free: Blocks, targets: ArrayLike = 0.0) -> tuple[Blocks, Array]:
        """The constrained solutions and their forces, given the solutions without constraints."""
        forces = self.inverse.T @ (self.inverse @ _products(self.tests, free, targets))
        return [f - r @ forces for f, r in zip(free, self.responses, strict=True)], forces


def _products(first: Blocks, second: Blocks, less: ArrayLike) -> Array:
    total = -jnp.asarray(less)
    for left, right in zip(first, second, strict=True):
        rows = tuple(range(left.ndim - 1))
        total += jnp.tensordot(left, right, (rows, rows))
    return total
