"""The Galerkin eigenproblem of a covariance on the unit box, with estimates of its error."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._linalg.memory import require_memory
from .assembly import (
    assemble_lags,
    assemble_pairs,
    assembly_floats,
    block_members,
    outer_rule,
    pair_counts,
)
from .bases import Basis
from .covariance import Kernel
from .spectrum import leading_modes

# Unrelated numbers, one per axis, which no symmetry of a box maps onto each other.
_PROBE_RATES = (3.0, 5.0, 8.0)
_TIEBREAK_WEIGHTS = (1.0, 0.5**0.5, 0.2**0.5)


class Expansion(NamedTuple):
    """The leading modes on the unit box."""

    eigenvalues: Float[Array, " modes"]
    coefficients: Float[Array, "modes *members"]  # Of sqrt(eigenvalue) * eigenfunction.
    tails: Float[Array, " dimension"]  # The most that a mode has in an axis's last two members.
    asymmetry: Float[Array, ""]  # Of the matrix, as a share of its largest entry.
    least: Float[Array, ""]  # The least eigenvalue, as a share of the largest.


def expand(
    kernel: Kernel, bases: Sequence[Basis], modes: int, stationary: bool, lengths: np.ndarray
) -> Expansion:
    """Assemble and solve. The correlation `lengths`, as shares of the box, choose the rules."""
    counts = None if stationary else pair_counts(bases, lengths)
    require_room([basis.size for basis in bases], stationary, assembly_floats(bases, counts))
    if counts is None:
        return _solve(assemble_lags(kernel, bases), bases, modes)
    return _solve(assemble_pairs(kernel, bases, counts), bases, modes)


def require_room(sizes: Sequence[int], stationary: bool, other_floats: float = 0) -> None:
    """Refuse a basis whose eigenproblem would not fit in memory."""
    functions = math.prod(sizes)
    blocks = 2 ** len(sizes) if stationary else 1
    remedy = "Ask for fewer modes or a smaller basis_size"
    if not stationary:
        remedy += ", or pass stationary=True if the covariance depends only on distances"
    job = f"The eigenproblem for basis_size={tuple(sizes)}, with {functions:,} functions,"
    require_memory(8.0 * functions**2 / blocks + other_floats, job, remedy + ".")


@eqx.filter_jit
def _solve(
    matrix: Float[Array, "blocks rows rows"], bases: Sequence[Basis], modes: int
) -> Expansion:
    members = block_members(bases, by_parity=len(matrix) > 1)
    wanted = _outer(np.logical_and, [np.arange(2 * b.half) < b.size for b in bases])[members]
    if not wanted.all():
        matrix = jnp.where(jnp.asarray(wanted)[:, None] & wanted[..., None], matrix, 0.0)
    scale = jax.lax.stop_gradient(jnp.max(jnp.abs(matrix)))
    matrix = matrix / scale
    found = leading_modes(
        (matrix + matrix.mT) / 2, modes, _tiebreak(bases)[members], _probe(bases)[members]
    )
    places = jnp.arange(modes)[:, None], jnp.asarray(members)[found.blocks]
    coefficients = jnp.zeros((modes, members.size)).at[places].set(found.vectors)
    coefficients = coefficients.reshape(modes, *(2 * basis.half for basis in bases))
    errors = _tails(found.eigenvalues, coefficients), jnp.max(jnp.abs(matrix - matrix.mT))
    return Expansion(
        scale * found.eigenvalues,
        jnp.sqrt(scale) * coefficients,
        *jax.lax.stop_gradient(errors),
        found.least,
    )


def _tails(eigenvalues: Array, coefficients: Array) -> Float[Array, " dimension"]:
    """Relative to each mode's norm, except for modes so weak that rounding shapes them."""
    ends = [jnp.moveaxis(coefficients, axis, 1)[:, -2:] for axis in range(1, coefficients.ndim)]
    squares = jnp.stack([jnp.sum(end.reshape(len(end), -1) ** 2, axis=1) for end in ends])
    return jnp.sqrt(jnp.max(squares / (eigenvalues + 1e-10 * eigenvalues[0])[None], axis=1))


def _tiebreak(bases: Sequence[Basis]) -> Array:
    """Orders by parity first, as the blocks do, and then by degree.

    It is a sum over the axes, so that the modes of a separable covariance stay products.
    """
    members = [np.arange(2 * basis.half) for basis in bases]
    parities = _outer(np.add, [member % 2 / 2**axis for axis, member in enumerate(members)])
    degrees = _outer(np.add, list(map(np.multiply, _TIEBREAK_WEIGHTS, members)))
    return jnp.asarray(parities + degrees / degrees.max() / 8) / 2


def _probe(bases: Sequence[Basis]) -> Array:
    """The coefficients of an exponential that decays from the lowest corner of the box.

    It is one function whatever the basis, so the signs of the modes do not depend on the basis.
    """
    factors = []
    for rate, basis in zip(_PROBE_RATES, bases, strict=False):
        nodes, weights = outer_rule(basis, 2 if basis.pieces > 1 else basis.size + 16)
        factors.append((weights * np.exp(-rate * nodes)) @ basis(nodes))
    return functools.reduce(jnp.kron, factors)


def _outer(operation: np.ufunc, factors: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(operation.outer, factors).ravel()
