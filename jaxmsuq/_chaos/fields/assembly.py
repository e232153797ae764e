"""The Galerkin matrix of a covariance operator on the unit box, in a tensor product basis.

The matrix is returned as its diagonal blocks. `block_members` says which functions each one holds.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._linalg.batching import map_in_batches
from .bases import Basis
from .covariance import Kernel, on_tensor_grid
from .rules import Rule, composite, gauss

# By dimension: how generous the rules of `assemble_pairs` are. Their cost is a power 2 d of this.
_EFFORT = {1: 6.0, 2: 1.6, 3: 0.8}


def block_members(bases: Sequence[Basis], by_parity: bool) -> Int[np.ndarray, "blocks rows"]:
    """The flat index in the tensor product of the function behind each row of each block."""
    shape = [2 * basis.half for basis in bases]
    flat = np.arange(math.prod(shape)).reshape(shape)
    if not by_parity:
        return flat.reshape(1, -1)
    parities = itertools.product([slice(0, None, 2), slice(1, None, 2)], repeat=len(bases))
    return np.stack([flat[parity].ravel() for parity in parities])


@eqx.filter_jit
def assemble_lags(kernel: Kernel, bases: Sequence[Basis]) -> Float[Array, "blocks rows rows"]:
    """One block per combination of parities, for a function of the distances along the axes.

    The double integral over the box becomes one over the lag, with the kink at its corner.
    """
    dimension = len(bases)
    rules = [basis.lag_rule(dimension) for basis in bases]
    table = on_tensor_grid(kernel.at_lag, [lags for lags, _ in rules])
    for basis, (lags, weights) in zip(bases, rules, strict=True):
        blocks = basis.blocks(lags, table.reshape(len(lags), -1) * weights[:, None])
        table = jnp.moveaxis(blocks, -1, 0)
    table = table.reshape([count for basis in bases for count in (2, basis.half, basis.half)])
    table = table.transpose([3 * axis + role for role in range(3) for axis in range(dimension)])
    rows = math.prod(basis.half for basis in bases)
    return table.reshape(-1, rows, rows)


def pair_counts(bases: Sequence[Basis], lengths: np.ndarray) -> tuple[tuple[int, int], ...]:
    """For each axis, the points per piece of the outer and the inner rule of `assemble_pairs`.

    They resolve the basis, a layer of one correlation length at the boundary, and the peak at
    `y = x`. `lengths` are shares of the box.
    """
    effort, counts = _EFFORT[len(bases)], []
    for basis, length in zip(bases, lengths, strict=True):
        degree = 2 * basis.half // basis.pieces
        # A power of two, so that nearby lengths share one compiled program.
        ratio = 2.0 ** np.clip(np.ceil(-np.log2(length * basis.pieces)), 0, 24)
        outer = degree + effort * math.sqrt(min(ratio, 4 ** (9 - 2 * len(bases))))
        inner = 0.75 * degree + 1 + 4 * effort**0.7 * ratio**0.25
        counts.append((math.ceil(outer), math.ceil(inner)))
    return tuple(counts)


def outer_rule(basis: Basis, count: int) -> Rule:
    """A Gauss rule of `count` points on each piece of `basis`."""
    return composite(np.linspace(0, 1, basis.pieces + 1), [count] * basis.pieces)


@eqx.filter_jit
def assemble_pairs(
    kernel: Kernel, bases: Sequence[Basis], counts: tuple[tuple[int, int], ...]
) -> Float[Array, "1 rows rows"]:
    """The whole matrix, for any covariance. It is symmetric up to the error of the quadrature.

    For each `x` of a Gauss rule, the integral over `y` is split at `x` along every axis, so a kink
    at `y = x` or along `y_k = x_k` lies on the edges of the panels.
    """
    outer_counts, inner_counts = zip(*counts, strict=True)

    def apply_operator(x: Float[Array, " dimension"]) -> Float[Array, " rows"]:
        rules = list(map(_split_rule, bases, inner_counts, x))
        table = on_tensor_grid(functools.partial(kernel, x), [nodes for nodes, _ in rules])
        return _project(table, bases, rules).ravel()

    rules = list(map(outer_rule, bases, outer_counts))
    points = jnp.stack(jnp.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
    images = map_in_batches(
        apply_operator, points.reshape(-1, len(bases)), _floats_per_point(bases, inner_counts)
    )
    rows = images.shape[1]
    return _project(images.reshape(*points.shape[:-1], rows), bases, rules).reshape(1, rows, rows)


def assembly_floats(bases: Sequence[Basis], counts: tuple[tuple[int, int], ...] | None) -> float:
    """About how many values the assembly holds at once. `counts` is None for `assemble_lags`."""
    sizes = [2.0 * basis.half for basis in bases]
    if counts is None:
        lags = [
            3 * size if b.pieces == 1 else 8 * size for b, size in zip(bases, sizes, strict=True)
        ]
        return 3 * math.prod(count + 200 for count in lags) + 4 * max(lags) * max(sizes)
    outer = math.prod(b.pieces * count for b, (count, _) in zip(bases, counts, strict=True))
    return 3 * outer * math.prod(sizes) + _floats_per_point(bases, [inner for _, inner in counts])


def _floats_per_point(bases: Sequence[Basis], inner_counts: Sequence[int]) -> float:
    nodes = [(basis.pieces + 1) * count for basis, count in zip(bases, inner_counts, strict=True)]
    values = [count * basis.size / basis.pieces for basis, count in zip(bases, nodes, strict=True)]
    return 4 * math.prod(nodes) + 2 * max(values)


def _split_rule(basis: Basis, count: int, x: Float[Array, ""]) -> tuple[Array, Array]:
    """A rule on the pieces of `basis`, cut at `x`, whose nodes crowd quadratically towards `x`."""
    # Each edge is the far end of one panel, which reaches towards x as far as the next edge.
    far = np.linspace(0, 1, basis.pieces + 1)[:, None]
    near = jnp.clip(x, far - 1 / basis.pieces, far + 1 / basis.pieces)
    nodes, weights = (array[None] for array in gauss(count))
    span = far - near
    return (near + span * nodes**2).ravel(), (2 * jnp.abs(span) * nodes * weights).ravel()


def _project(table: Array, bases: Sequence[Basis], rules: Sequence[tuple]) -> Array:
    """Integrate the leading axes against the bases. The members become the trailing axes."""
    for basis, (nodes, weights) in zip(bases, rules, strict=True):
        table = basis.project(table, nodes, weights)
    return table
