"""Quantiles that have no closed form. SciPy finds them, through a callback if they are traced.

Those of continuous variables are differentiated implicitly, from `cdf(quantile) = p`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import is_concrete
from .arrays import AnyArray

_STEP = 1e-3
"""The relative step of the five-point difference in a shape parameter."""


def lattice_quantile(
    family: str, support: tuple[float, float], p: AnyArray, *shapes: Any
) -> AnyArray:
    """The quantile of a SciPy family on the integers. It is a step function: its slope is zero."""
    arguments = (p, *shapes)
    if not is_concrete(arguments):
        arguments = jax.lax.stop_gradient(arguments)
    return _on_host(_lattice_inverse(family, support[0]), *arguments)


def gamma_quantile(p: AnyArray, shape: AnyArray) -> AnyArray:
    """The quantile of a gamma variable of scale 1."""
    return _continuous_quantile("gamma", p, shape)


def beta_quantile(p: AnyArray, a: AnyArray, b: AnyArray) -> AnyArray:
    """The quantile of a beta variable on [0, 1]."""
    return _continuous_quantile("beta", p, a, b)


def _continuous_quantile(family: str, *arguments: AnyArray) -> AnyArray:
    if is_concrete(arguments):
        return _on_host(_inverse(family), *arguments)
    return _differentiable(family, *jnp.broadcast_arrays(*arguments))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(family: str, *arguments: Array) -> AnyArray:
    return _on_host(_inverse(family), *arguments)


@_differentiable.defjvp
def _differentiable_jvp(family: str, arguments: tuple, tangents: tuple) -> tuple[AnyArray, Array]:
    """The slope in `p` is one over the density.

    JAX has no derivative of the incomplete beta function in its parameters, so slopes in those are
    differences of fourth order, good to about 1e-10. Each is differentiable again.
    """
    p, *shapes = arguments
    outcome = _differentiable(family, *arguments)
    inside = (p > 0) & (p < 1)
    safe = jnp.where(inside, p, 0.5)
    middle = jnp.where(inside, outcome, 0.5)
    change = tangents[0] * jnp.exp(-getattr(jax.scipy.stats, family).logpdf(middle, *shapes))
    for place, (shape, tangent) in enumerate(zip(shapes, tangents[1:], strict=True)):
        moved = [
            [*shapes[:place], shape * (1 + k * _STEP), *shapes[place + 1 :]] for k in (-2, -1, 1, 2)
        ]
        far_below, below, above, far_above = (_differentiable(family, safe, *m) for m in moved)
        change += tangent * ((8 * (above - below) - (far_above - far_below)) / (12 * _STEP * shape))
    return outcome, jnp.where(inside, change, 0.0)


@functools.cache
def _inverse(family: str) -> Callable[..., np.ndarray]:
    from scipy import special

    inverse = {"gamma": special.gammaincinv, "beta": special.betaincinv}[family]
    return lambda p, *shapes: inverse(*shapes, p)


@functools.cache
def _lattice_inverse(family: str, lowest: float) -> Callable[..., np.ndarray]:
    from scipy import stats  # Importing it takes most of a second.

    # SciPy puts the quantile of 0 one below the support.
    return lambda *arguments: np.maximum(getattr(stats, family).ppf(*arguments), lowest)


def _on_host(function: Callable[..., np.ndarray], *arguments: Any) -> AnyArray:
    """An elementwise NumPy function of arguments that broadcast."""
    if is_concrete(arguments):
        return function(*map(np.asarray, arguments))
    arrays = jnp.broadcast_arrays(*arguments)
    result = jax.ShapeDtypeStruct(arrays[0].shape, np.float64)
    callback = functools.partial(_on_host, function)
    return jax.pure_callback(callback, result, *arrays, vmap_method="broadcast_all")
