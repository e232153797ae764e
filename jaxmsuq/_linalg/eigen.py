"""A symmetric eigensolver that calls LAPACK for one matrix at a time, under `vmap` too.

Batched calls from several devices deadlock, for the reason given in `cholesky`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Pairs = tuple[Float[Array, " n"], Float[Array, "n n"]]


@jax.custom_jvp
def eigenpairs(matrix: Float[Array, "n n"]) -> Pairs:
    """The eigenvalues in rising order, and their vectors as columns."""
    return jax.custom_batching.sequential_vmap(lambda one: tuple(jnp.linalg.eigh(one)))(matrix)


@eigenpairs.defjvp
def _derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pairs, Pairs]:
    values, vectors = eigenpairs(*primals)
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = values[None] - values[:, None]
    rates = (gaps != 0) / jnp.where(gaps == 0, 1.0, gaps)
    return (values, vectors), (jnp.diagonal(change), vectors @ (rates * change))
