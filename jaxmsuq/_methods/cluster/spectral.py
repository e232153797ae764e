"""The spectral problem (11), in a space of snapshots that may depend on each other."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.eigen import eigenpairs

_SHIFT = 1e-11
"""Lets a factorization pass over snapshots that repeat others."""

Gram = Float[Array, "snapshots snapshots"]


def lowest_modes(energy: Gram, mass: Gram, count: int) -> Float[Array, "modes snapshots"]:
    """The eigenvectors of `energy v = lambda mass v` with the least `lambda`, in rising order.

    Either matrix may be singular, so this takes the largest `1 / (1 + lambda)` of
    `mass v = (energy + mass) v / (1 + lambda)`. Modes that the snapshots do not have are zero.
    """
    whitening = inverse_cholesky(energy + mass, _SHIFT)
    return _leading(whitening @ mass @ whitening.T, count).T @ whitening


def least_energy(
    energy: Gram, mass: Gram, products: Float[Array, " snapshots"]
) -> Float[Array, " snapshots"]:
    """The combination that takes most energy from a function with these energy products."""
    inverse = inverse_cholesky(energy + 1e-9 * mass, _SHIFT)
    return inverse.T @ (inverse @ products)


def _descending(matrix: Gram) -> tuple[Array, Array]:
    values, vectors = eigenpairs(matrix)
    return values[::-1], vectors[:, ::-1] * (values[None, ::-1] > 1e-7)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _leading(matrix: Gram, count: int) -> Float[Array, "snapshots modes"]:
    return _descending(matrix)[1][:, :count]


@_leading.defjvp
def _leading_derivative(
    count: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Only the span matters, and it has a derivative also where its own eigenvalues repeat."""
    values, vectors = _descending(*primals)
    kept, rest = vectors[:, :count], vectors[:, count:]
    gaps = values[None, :count] - values[count:, None]
    rates = jnp.where(gaps > 1e-10, 1 / gaps, 0.0)
    return kept, rest @ (rates * (rest.T @ (tangents[0] + tangents[0].T) @ kept)) / 2
