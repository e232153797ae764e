"""Orthonormal polynomials and Gauss rules from a three-term recurrence."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_concrete
from .arrays import AnyArray, frozen, namespace


class Recurrence(NamedTuple):
    """The Jacobi matrix of `z p_k = b_k p_(k+1) + a_k p_k + b_(k-1) p_(k-1)`.

    Its size is the number of polynomials that it defines, and of nodes in its Gauss rule.
    """

    diagonal: Float[AnyArray, " size"]
    off_diagonal: Float[AnyArray, " size-1"]


class StandardRule(NamedTuple):
    """A rule for a variable that is scaled to mean 0 and standard deviation 1."""

    nodes: Float[AnyArray, " nodes"]
    transform: Float[AnyArray, "degrees nodes"]
    """Maps values to coefficients: each polynomial at the nodes, times the weights."""

    @property
    def weights(self) -> Float[AnyArray, " nodes"]:
        return self.transform[0]


def evaluate(
    recurrence: Recurrence, z: Float[AnyArray, "*shape"]
) -> Float[AnyArray, "*shape size"]:
    """Every polynomial of `recurrence` at `z`."""
    if not is_concrete(recurrence, z):
        return _evaluate_traced(recurrence, z)
    diagonal, above = recurrence
    values = np.ones((len(diagonal), *np.shape(z)))
    for degree in range(len(above)):
        behind = above[degree - 1] * values[degree - 1] if degree else 0.0
        values[degree + 1] = ((z - diagonal[degree]) * values[degree] - behind) / above[degree]
    return np.moveaxis(values, 0, -1)


@jax.jit
def _evaluate_traced(recurrence: Recurrence, z: Array) -> Array:
    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (behind, current), (diagonal, above) = state, row
        following = ((z - diagonal) * current - behind) / above
        return (above * current, following), following

    one = jnp.ones_like(z)
    rows = (jnp.asarray(recurrence.diagonal[:-1]), jnp.asarray(recurrence.off_diagonal))
    _, values = jax.lax.scan(step, (jnp.zeros_like(z), one), rows)
    return jnp.moveaxis(jnp.concatenate([one[None], values]), 0, -1)


def gauss_rule(recurrence: Recurrence) -> StandardRule:
    """The Gauss rule, after Golub and Welsch, *Calculation of Gauss quadrature rules*."""
    if not is_concrete(recurrence):
        return _gauss_traced(recurrence)
    return _gauss_on_host(*(np.asarray(part, float).tobytes() for part in recurrence))


@functools.lru_cache(maxsize=512)
def _gauss_on_host(diagonal: bytes, off_diagonal: bytes) -> StandardRule:
    recurrence = Recurrence(np.frombuffer(diagonal), np.frombuffer(off_diagonal))
    with np.errstate(all="ignore"):
        nodes, transform = _gauss(recurrence)
    if not recurrence.diagonal.any():
        nodes = (nodes - nodes[::-1]) / 2
    return StandardRule(frozen(np.asarray(nodes)), frozen(np.asarray(transform)))


def _gauss(recurrence: Recurrence) -> StandardRule:
    """The Jacobi matrix has the nodes `z` as eigenvalues, and `sqrt(weight) p_k(z)` as vectors.

    A vector's first entry gives the weight only to 1e-16 in absolute terms. Its largest entry,
    divided by that polynomial, gives it in relative terms. Up to that degree the polynomials grow,
    so their recurrence is stable, which beyond it is not so for discrete variables.
    """
    xp = namespace(recurrence)
    diagonal, above = recurrence
    nodes, vectors = xp.linalg.eigh(xp.diag(diagonal) + xp.diag(above, 1) + xp.diag(above, -1))
    peaks, each = abs(vectors).argmax(axis=0), np.arange(len(nodes))
    polynomials = evaluate(recurrence, nodes)[each, peaks]
    overflow = ~xp.isfinite(polynomials) & xp.isfinite(nodes)
    roots = xp.where(overflow, 0.0, vectors[peaks, each] / polynomials)[None]
    transform = roots * xp.concatenate([roots, vectors[1:]])
    return StandardRule(nodes, transform / transform[0].sum())


_gauss_traced = jax.jit(_gauss)


def lanczos(samples: Float[AnyArray, " samples"], size: int) -> Recurrence:
    """The recurrence of the polynomials that are orthonormal in the mean over `samples`.

    Each is orthogonalized twice against all before it: with the last two alone, outliers would come
    back as repeated nodes.
    """
    if not is_concrete(samples):
        return _lanczos_traced(samples, size)
    basis, norms = np.ones((size, len(samples))), np.ones(size)
    for degree in range(1, size):
        basis[degree], norms[degree] = _orthonormalize(samples * basis[degree - 1], basis[:degree])
    return Recurrence(basis**2 @ samples / len(samples), norms[1:])


@functools.partial(jax.jit, static_argnums=1)
def _lanczos_traced(samples: Array, size: int) -> Recurrence:
    def step(basis: Array, degree: Array) -> tuple[Array, Array]:
        polynomial, norm = _orthonormalize(samples * basis[degree - 1], basis)
        return basis.at[degree].set(polynomial), norm

    start = jnp.zeros((size, len(samples))).at[0].set(1.0)
    basis, norms = jax.lax.scan(step, start, jnp.arange(1, size))
    return Recurrence(basis**2 @ samples / len(samples), norms)


def _orthonormalize(vector: Any, basis: Any) -> tuple[Any, Any]:
    for _ in range(2):
        vector = vector - (basis @ vector) @ basis / len(vector)
    norm = (vector**2).mean() ** 0.5
    return vector / norm, norm
