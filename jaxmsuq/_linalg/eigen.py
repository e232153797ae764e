"""A symmetric eigensolver that is safe under `vmap`, with derivatives where eigenvalues repeat."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .dense import one_at_a_time

Pairs = tuple[Float[Array, " n"], Float[Array, "n n"]]


@jax.custom_jvp
def eigenpairs(matrix: Float[Array, "n n"]) -> Pairs:
    """The eigenvalues in rising order, and their vectors as columns."""
    return one_at_a_time(lambda one: tuple(jnp.linalg.eigh(one)))(matrix)


@eigenpairs.defjvp
def _derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pairs, Pairs]:
    values, vectors = eigenpairs(*primals)
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = values[None] - values[:, None]
    rates = (gaps != 0) / jnp.where(gaps == 0, 1.0, gaps)
    return (values, vectors), (jnp.diagonal(change), vectors @ (rates * change))
