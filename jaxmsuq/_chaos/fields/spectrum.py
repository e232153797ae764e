"""The leading eigenpairs of a block diagonal matrix: unique and differentiable, also if repeated.

An eigenvalue that repeats determines its eigenspace but no vectors in it. The vectors are chosen
to diagonalize a second, fixed operator there, and their signs come from a fixed probe. Both choices
are smooth functions of the eigenspace, so rounding cannot change them and derivatives follow them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.dense import one_at_a_time

_NEGLIGIBLE = 1e-13  # Below this share of the largest, an eigenvalue is rounding and becomes zero.
_SPARE = 24  # Columns kept beyond those asked for, so that no eigenspace is cut in two.


class Modes(NamedTuple):
    """Eigenpairs in descending order. A vector's norm is the square root of its eigenvalue."""

    eigenvalues: Float[Array, " modes"]
    vectors: Float[Array, "modes rows"]
    blocks: Int[Array, " modes"]
    least: Float[Array, ""]  # The least of all eigenvalues, as a share of the largest.


def leading_modes(
    matrix: Float[Array, "blocks rows rows"],
    count: int,
    tiebreak: Float[Array, "blocks rows"],
    probe: Float[Array, "blocks rows"],
) -> Modes:
    """The `count` largest eigenpairs of symmetric blocks, whose entries are of order one.

    Equal eigenvalues are ordered by block, then by the diagonal operator `tiebreak`, with entries
    in [0, 1], which they diagonalize. Each vector has a positive product with `probe`.
    """
    vectors, reduced = _eigenspaces(matrix)
    spectrum = jax.lax.stop_gradient(_diagonal(reduced))
    kept = min(matrix.shape[-1], count + _SPARE)
    vectors, reduced = vectors[..., :kept], reduced[:, :kept, :kept]
    labels = _labels(spectrum)[:, :kept]

    # The offsets keep the eigenspaces apart and in order.
    second = jnp.where(_same(labels), vectors.mT @ (tiebreak[..., None] * vectors), 0.0)
    offsets = 2 * labels[..., None].astype(float) * jnp.eye(kept)[None]
    rotation, _ = _eigenspaces(-second - offsets)
    overlaps = jnp.einsum("br,brk,bkl->bl", probe, vectors, rotation)
    rotation = rotation * jnp.where(overlaps < 0, -1.0, 1.0)[:, None]
    reduced = jnp.where(_same(labels), rotation.mT @ reduced @ rotation, 0.0)

    significant = spectrum[:, :kept] > _NEGLIGIBLE * spectrum.max()
    significant &= _diagonal(reduced) > 0
    vectors = vectors @ (rotation @ _square_root(reduced, significant))
    values = jnp.where(significant, _diagonal(reduced), 0.0).ravel()
    descending, order = _ranking(jax.lax.stop_gradient(values), count)
    # Exactly descending values, with the derivatives of the modes that they belong to.
    eigenvalues = descending + (values - jax.lax.stop_gradient(values))[order]
    chosen = vectors.mT.reshape(len(values), -1)[order]
    return Modes(eigenvalues, chosen, order // kept, spectrum.min() / spectrum.max())


@jax.custom_jvp
def _eigenspaces(matrix: Float[Array, "blocks n n"]) -> tuple[Array, Array]:
    """Orthonormal eigenvectors `V`, largest eigenvalue first, and the matrix `V.T @ matrix @ V`.

    That matrix is diagonal, but its derivative is only block diagonal: a perturbation that splits
    a repeated eigenvalue shows there, instead of turning the vectors infinitely fast.
    """
    values, vectors = one_at_a_time(lambda one: jnp.linalg.eigh(one, symmetrize_input=False))(
        matrix
    )
    return vectors[..., ::-1], values[:, ::-1, None] * jnp.eye(matrix.shape[-1])[None]


@_eigenspaces.defjvp
def _eigenspaces_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    vectors, reduced = _eigenspaces(primals[0])
    values = _diagonal(reduced)
    same = _same(_labels(jax.lax.stop_gradient(values)))
    inverse_gaps = jnp.where(
        same, 0.0, 1 / jnp.where(same, 1.0, values[:, None] - values[..., None])
    )
    change = vectors.mT @ tangents[0] @ vectors
    turn = inverse_gaps * change
    # `coupling` is zero, but its derivative is not, and second derivatives need it.
    coupling = _off_diagonal(reduced)
    turn = turn - inverse_gaps * (turn @ coupling - coupling @ turn)
    return (vectors, reduced), (vectors @ turn, jnp.where(same, change, 0.0))


def _square_root(matrix: Float[Array, "blocks n n"], kept: Bool[Array, "blocks n"]) -> Array:
    """The root of the `kept` part of a diagonal matrix, to second order in its other entries."""
    roots = jnp.sqrt(jnp.where(kept, _diagonal(matrix), 1.0))
    both = kept[:, None] & kept[..., None]
    inverse_sums = jnp.where(both, 1 / (roots[:, None] + roots[..., None]), 0.0)
    first = _off_diagonal(matrix) * inverse_sums
    diagonal = jnp.where(kept, roots, 0.0)[..., None] * jnp.eye(matrix.shape[-1])[None]
    return diagonal + first - (first @ first) * inverse_sums


def _ranking(values: Float[Array, " n"], count: int) -> tuple[Array, Array]:
    """The `count` largest values and their positions. Of values that repeat, the first leads."""
    order = jnp.argsort(-values)
    descending = values[order]
    keys = _labels(descending[None])[0] * len(values) + order
    return descending[:count], jnp.sort(keys)[:count] % len(values)


def _labels(values: Float[Array, "blocks n"]) -> Int[Array, "blocks n"]:
    """Numbers the runs of descending values that are equal to within rounding."""
    gaps = -jnp.diff(values, prepend=values[:, :1])
    apart = gaps > 1e-11 * jnp.abs(values) + 1e-14 * jnp.abs(values).max()
    return jnp.cumsum(apart.astype(int), axis=-1)


def _same(labels: Int[Array, "blocks n"]) -> Bool[Array, "blocks n n"]:
    return labels[:, None] == labels[..., None]


def _diagonal(matrix: Float[Array, "blocks n n"]) -> Float[Array, "blocks n"]:
    return jnp.diagonal(matrix, axis1=1, axis2=2)


def _off_diagonal(matrix: Float[Array, "blocks n n"]) -> Float[Array, "blocks n n"]:
    return jnp.where(jnp.eye(matrix.shape[-1], dtype=bool)[None], 0.0, matrix)
