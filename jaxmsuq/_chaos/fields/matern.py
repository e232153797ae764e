"""The Matérn family of covariance functions."""

import functools
import math
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._checks import as_finite, as_floats, is_concrete, refuse_where

# The polynomial that multiplies exp(-z), highest power first, with z = sqrt(2 smoothness) r.
_CLOSED_FORMS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}


@final
class Matern(eqx.Module):
    """The covariance `sigma² 2^(1-s) / Gamma(s) z^s K_s(z)`, with `z = sqrt(2 s) r`.

    Here `s` is the smoothness and `r = |(x - y) / length|`. Smoothness 0.5 gives `sigma² exp(-r)`
    and `inf` gives `sigma² exp(-r² / 2)`. Values are accurate to about `1e-14 sigma²`.

    Args:
        sigma: The standard deviation.
        length: The correlation length: one number, or one per axis.
        smoothness: Any positive number, or `inf`. It is fixed at compile time. The values 0.5,
            1.5, 2.5 and `inf` have closed forms, and are the cheapest.
    """

    sigma: Float[Array, ""]
    length: Float[Array, "*axes"]
    smoothness: float = eqx.field(static=True)

    def __init__(
        self, sigma: ArrayLike, length: ArrayLike | Sequence[ArrayLike], smoothness: float = 0.5
    ) -> None:
        self.sigma = _as_positive("sigma", sigma)
        if self.sigma.ndim:
            raise ValueError(f"sigma must be one number, got shape {self.sigma.shape}")
        self.length = _as_positive("length", length)
        if self.length.shape not in ((), (1,), (2,), (3,)):
            raise ValueError(
                f"length must be a number or have one entry per axis, got shape {self.length.shape}"
            )
        self.smoothness = _as_smoothness(smoothness)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "*points"]:
        """The covariance of two points. The last axis holds coordinates; the others broadcast."""
        x, y = as_floats("x", x), as_floats("y", y)
        dimensions = {point.shape[-1] if point.ndim else 1 for point in (x, y)}
        if len(dimensions) > 1:
            raise ValueError(
                f"x and y must have equally many coordinates, got shapes {x.shape} and {y.shape}"
            )
        require_axes(self, dimensions.pop())
        return _evaluate(self, x, y)


def require_axes(covariance: Matern, dimension: int) -> None:
    """Raise unless the correlation lengths fit a space of `dimension` axes."""
    if jnp.shape(covariance.length) not in ((), (dimension,)):
        raise ValueError(
            f"length must be a number or have one entry for each of the {dimension} axes, "
            f"got {jnp.size(covariance.length)} entries"
        )


def _as_positive(name: str, value: Any) -> Array:
    array = as_finite(name, value)
    if is_concrete(array):
        refuse_where(np.asarray(array) <= 0, array, f"{name} must be positive")
    return array


def _as_smoothness(value: Any) -> float:
    if not is_concrete(value):
        raise ValueError("smoothness cannot be traced: it is fixed at compile time")
    array = np.asarray(as_floats("smoothness", value))
    if array.ndim or not array > 0:
        raise ValueError(f"smoothness must be a positive number or inf, got {value!r}")
    return float(array)


@jax.jit
def _evaluate(covariance: Matern, x: Array, y: Array) -> Array:
    x, y, length = jnp.broadcast_arrays(jnp.atleast_1d(x), y, covariance.length)
    squared = sum(((x[..., k] - y[..., k]) / length[..., k]) ** 2 for k in range(x.shape[-1]))
    valid = (covariance.sigma > 0) & jnp.all(covariance.length > 0)
    variance = covariance.sigma**2 * jnp.where(valid, 1.0, jnp.nan)
    return variance * _correlation(jnp.asarray(squared), covariance.smoothness)


def _correlation(squared: Array, smoothness: float) -> Array:
    """The correlation at the squared distance `r²`, with finite derivatives at zero."""
    if smoothness > 1e15:  # The distance from the limit is about 1 / smoothness.
        return jnp.exp(-squared / 2)
    coincide = squared == 0
    squared = jnp.where(coincide, 1.0, squared)
    if smoothness in _CLOSED_FORMS:
        z = jnp.sqrt(2 * smoothness * squared)
        polynomial = functools.reduce(
            lambda total, c: total * z + c, _CLOSED_FORMS[smoothness], z * 0
        )
        return jnp.where(coincide, 1.0, polynomial * jnp.exp(-z))
    return jnp.where(coincide, 1.0, _mixture(squared, smoothness, 0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _mixture(squared: Array, smoothness: float, derivative: int) -> Array:
    """A derivative in `r²` of the correlation, as a sum of squared exponentials."""
    rates, weights = _mixture_rule(smoothness)

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        rate, weight = term
        return total + weight * jnp.exp(-rate * squared), None

    terms = (jnp.asarray(rates), jnp.asarray(weights * (-rates) ** derivative))
    return jax.lax.scan(add, jnp.zeros_like(squared), terms)[0]


@_mixture.defjvp
def _mixture_jvp(
    smoothness: float, derivative: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Spares reverse mode from storing every term of the sum."""
    slope = _mixture(primals[0], smoothness, derivative + 1)
    return _mixture(primals[0], smoothness, derivative), slope * tangents[0]


def _mixture_rule(smoothness: float) -> tuple[np.ndarray, np.ndarray]:
    """The rates and weights of `E[exp(-r² / (2 S))]`, where S is gamma with mean 1 and shape `s`.

    That mean is the Matérn correlation. The trapezoid rule in `log S` converges geometrically, and
    its weights are positive, so the sum is itself a covariance. Terms that vanish for every
    `r > 1e-16` only count in the normalization, where they form a geometric series.
    """
    step = 1 / math.sqrt(16 + 3 * smoothness)
    logs = step * np.arange(-320, 321)
    weights = np.exp(smoothness * (logs - np.expm1(logs)))
    ratio = math.exp(-smoothness * step)
    weights /= weights.sum() + weights[0] * ratio / -math.expm1(-smoothness * step)
    kept = weights > 1e-17 * weights.max()
    return np.exp(-logs[kept]) / 2, weights[kept]
