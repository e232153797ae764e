"""Orthonormal bases on the unit interval, whose members are alternately even and odd about 1/2.

Member `2 a + p` has parity `p`. A covariance `c(|x - y|)` does not couple the two parities, and its
Galerkin matrix is a single integral over the lag `|x - y|`, which each basis does in its own way.
"""

import abc
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .rules import Rule, lag_rule


class Basis(eqx.Module):
    """The first `size` members of a family, and one more if that makes their number even."""

    size: int = eqx.field(static=True)

    @property
    def half(self) -> int:
        """The number of members of each parity."""
        return (self.size + 1) // 2

    @property
    def pieces(self) -> int:
        """The number of equal pieces of the interval on which every member is smooth."""
        return 1

    def lag_rule(self, dimension: int) -> Rule:
        """A rule that integrates a covariance against the overlap of two shifted members."""
        return lag_rule(self.pieces, 4 * self.half // self.pieces, dimension)

    def project(
        self, table: Float[Array, "nodes *rest"], nodes: Float[Array, " nodes"], weights: Array
    ) -> Float[Array, "*rest members"]:
        """The integral over the first axis of `table` against every member."""
        return jnp.tensordot(table, weights[:, None] * self(nodes), (0, 0))

    @abc.abstractmethod
    def __call__(self, points: Float[ArrayLike, " points"]) -> Float[Array, "points members"]:
        """The value of every member."""

    @abc.abstractmethod
    def blocks(
        self, lags: Float[np.ndarray, " lags"], weighted: Float[Array, "lags batch"]
    ) -> Float[Array, "2 half half batch"]:
        """The even and the odd Galerkin matrix of covariances, given times the rule's weights."""


@final
class Legendre(Basis):
    """`sqrt(2 n + 1) P_n(2 x - 1)`."""

    def __call__(self, points: Float[ArrayLike, " points"]) -> Float[Array, "points members"]:
        return _legendre(points, 2 * self.half) * np.sqrt(2 * np.arange(2 * self.half) + 1)[None]

    def blocks(
        self, lags: Float[np.ndarray, " lags"], weighted: Float[Array, "lags batch"]
    ) -> Float[Array, "2 half half batch"]:
        """Uses that `V u(x) = integral of c(x - y) u(y) over y < x` commutes with integration.

        So `V P_(n+1) = V P_(n-1) + (2 n + 1) integral(V P_n)`, which gives the matrix in time
        proportional to its size. The recurrence is stable on and below the diagonal only.
        """
        degrees = np.arange(4 * self.half + 1)
        odd_numbers = 2 * degrees[:, None] + 1.0
        first = _integrate(odd_numbers * (_legendre(lags, len(degrees)).T @ weighted))

        def advance(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
            previous, current = pair
            factor = 2 * n.astype(float) + 1
            following = previous + factor * _integrate(current)
            column = (current * jnp.sqrt(factor / odd_numbers))[: 2 * self.half]
            same_parity = column.reshape(self.half, 2, -1)[:, n % 2]
            return (current, jnp.where(degrees[:, None] > n, following, 0.0)), same_parity

        _, columns = jax.lax.scan(advance, (-first, first), jnp.arange(2 * self.half))
        upper = columns.reshape(self.half, 2, self.half, -1).swapaxes(0, 1)
        return jnp.where(
            np.tri(self.half, dtype=bool)[None, :, :, None], upper.swapaxes(1, 2), upper
        )


@final
class Trigonometric(Basis):
    """The eigenfunctions of `exp(-|x - y| / length)`: cosines and sines of `w (x - 1/2)`."""

    frequencies: Float[Array, " members"]

    def __init__(self, size: int, length: Float[Array, ""]) -> None:
        self.size = size
        self.frequencies = _frequencies(2 * self.half, length)

    def __call__(self, points: Float[ArrayLike, " points"]) -> Float[Array, "points members"]:
        phases = np.tile([0, np.pi / 2], self.half)[None]
        angles = jnp.outer(jnp.asarray(points) - 0.5, self.frequencies)
        return jnp.cos(angles - phases) / self._norms()[None]

    def blocks(
        self, lags: Float[np.ndarray, " lags"], weighted: Float[Array, "lags batch"]
    ) -> Float[Array, "2 half half batch"]:
        """Two shifted waves overlap in a sum of waves, so Fourier transforms give every entry."""
        angles = self.frequencies[:, None] * lags[None]
        cosine, cosine_t = _rows_and_columns(jnp.cos(angles) @ weighted)
        sine, sine_t = _rows_and_columns(jnp.sin(angles) @ weighted)
        w, w_t = _rows_and_columns(self.frequencies[:, None])
        norm, norm_t = _rows_and_columns(self._norms()[:, None])

        def beat(frequency: Array, sines: Array) -> Array:
            half = frequency / 2
            return (jnp.sin(half) * (cosine + cosine_t) - jnp.cos(half) * sines) / frequency

        diagonal = np.eye(self.half, dtype=bool)[None, :, :, None]
        limit, _ = _rows_and_columns((jnp.cos(angles) * (1 - lags)[None]) @ weighted)
        slow = jnp.where(diagonal, limit, beat(jnp.where(diagonal, 1.0, w - w_t), sine - sine_t))
        return (slow + _SIGNS * beat(w + w_t, sine + sine_t)) / (norm * norm_t)

    def _norms(self) -> Float[Array, " members"]:
        signs = np.tile([1.0, -1.0], self.half)
        return jnp.sqrt((1 + signs * jnp.sin(self.frequencies) / self.frequencies) / 2)


@final
class Constant(Basis):
    """Sums and differences of the indicators of mirrored pieces. `size` is even."""

    @property
    def pieces(self) -> int:
        return self.size

    def project(
        self, table: Float[Array, "nodes *rest"], nodes: Float[Array, " nodes"], weights: Array
    ) -> Float[Array, "*rest members"]:
        """Sums over each piece first, so the cost per node does not grow with the size."""
        piece = jnp.clip(jnp.floor(self.size * nodes).astype(int), 0, self.size - 1)
        sums = jax.ops.segment_sum(jax.vmap(jnp.multiply)(weights, table), piece, self.size)
        return jnp.tensordot(sums, self((np.arange(self.size) + 0.5) / self.size), (0, 0))

    def __call__(self, points: Float[ArrayLike, " points"]) -> Float[Array, "points members"]:
        """On the edge between two pieces, a member takes the mean of its two values."""
        middles = np.arange(self.size)[None] + 0.5
        distances = jnp.abs(self.size * jnp.asarray(points)[:, None] - middles)
        on_edge = jnp.abs(distances - 0.5) < 1e-15 * self.size
        inside = jnp.where(on_edge, 0.5, (distances < 0.5).astype(float))
        left, right = inside[:, : self.half], inside[:, ::-1][:, : self.half]
        members = jnp.stack([left + right, left - right], axis=-1)
        return members.reshape(-1, self.size) * np.sqrt(self.half)

    def blocks(
        self, lags: Float[np.ndarray, " lags"], weighted: Float[Array, "lags batch"]
    ) -> Float[Array, "2 half half batch"]:
        """Two pieces overlap in a hat function of the lag, which depends on their distance only."""
        distances = jnp.arange(float(self.size))[:, None]
        hats = jnp.maximum(0, 1 - jnp.abs(self.size * lags[None] - distances))
        by_distance = (hats @ weighted).at[0].multiply(2)
        row, column = jnp.arange(self.half)[None, :, None], jnp.arange(self.half)[None, None]
        mirrored = by_distance[self.size - 1 - row - column]
        return by_distance[jnp.abs(row - column)] + _SIGNS * mirrored


_SIGNS = np.array([1.0, -1.0]).reshape(2, 1, 1, 1)


def _rows_and_columns(array: Float[Array, "members batch"]) -> tuple[Array, Array]:
    """`array` by parity, shaped to broadcast along the columns and along the rows of the blocks."""
    by_parity = array.reshape(-1, 2, array.shape[-1]).swapaxes(0, 1)
    return by_parity[:, :, None], by_parity[:, None]


def _legendre(points: Float[ArrayLike, " points"], count: int) -> Float[Array, "points count"]:
    """`P_n(2 x - 1)`. A small fixed table is made on the host, which spares compiling a loop."""
    if isinstance(points, np.ndarray) and points.size * count <= 2**16:
        return jnp.asarray(np.polynomial.legendre.legvander(2 * points - 1, count - 1))
    x = 2 * jnp.asarray(points) - 1

    def advance(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        previous, current = pair
        return (current, ((2 * n + 1) * x * current - n * previous) / (n + 1)), current

    start = (jnp.zeros_like(x), jnp.ones_like(x))
    return jax.lax.scan(advance, start, jnp.arange(float(count)))[1].T


def _integrate(series: Float[Array, "degrees batch"]) -> Float[Array, "degrees batch"]:
    """The integral from -1 of a Legendre series. The last coefficient is incomplete."""
    scaled = series / (2 * np.arange(len(series))[:, None] + 1.0)
    padded = jnp.concatenate([scaled[:1], scaled, jnp.zeros_like(scaled[:1])])
    return padded[:-2] - padded[2:]


@eqx.filter_jit
def _frequencies(count: int, length: Float[Array, ""]) -> Float[Array, " count"]:
    """The roots of `w = n pi + 2 arctan(1 / (length w))`, by Newton's method."""
    multiples = np.pi * np.arange(count)

    def improve(_: Array, w: Array) -> Array:
        residual = w - multiples - 2 * jnp.arctan(1 / (length * w))
        return w - residual / (1 + 2 * length / (1 + (length * w) ** 2))

    start = jnp.where(multiples > 0, multiples + np.pi / 2, (length / 2 + np.pi**-2) ** -0.5)
    return jax.lax.fori_loop(0, 8, improve, start)
