"""The stabilization parameter `tau`: the mean of a cell's own Green's function, times its length.

Equation (4.9) of Jagalur-Mohan, Sahni, Doostan and Oberai, *Variational multiscale analysis: the
fine-scale Green's function for stochastic partial differential equations*.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_DEPTH = 9
"""The terms of the continued fraction that reach rounding for Péclet numbers up to one."""


def langevin_ratio(squared: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`(coth(Pe) - 1 / Pe) / Pe` for `squared = Pe²`, in which it is smooth through zero.

    The difference cancels for small `Pe`, so Lambert's continued fraction takes over below one.
    """
    small = squared < 1
    near, far = jnp.where(small, squared, 0.0), jnp.sqrt(jnp.where(small, 1.0, squared))
    fraction = jnp.zeros_like(near)
    for odd in range(2 * _DEPTH + 3, 3, -2):
        fraction = near / (odd + fraction)
    return jnp.where(small, 1 / (3 + fraction), (1 / jnp.tanh(far) - 1 / far) / far)


def tau(
    spacing: Sequence[float],
    diffusivity: Float[Array, "*cells"],
    velocity: Float[Array, "axes *cells"],
) -> Float[Array, "*cells"]:
    """`h / (2 |b|) (coth(Pe) - 1 / Pe)` with `Pe = |b| h / (2 k)`, which is `h² / (12 k)` at rest.

    `h` is the length of the streamline through the cell's centre.
    """
    squared_length = _squared_chord(spacing, velocity)
    squared_peclet = squared_length * ((velocity / (2 * diffusivity[None])) ** 2).sum(axis=0)
    return squared_length / (4 * diffusivity) * langevin_ratio(squared_peclet)


def _squared_chord(spacing: Sequence[float], velocity: Float[Array, "axes *cells"]) -> Array:
    if len(spacing) == 1:
        return jnp.full(velocity.shape[1:], spacing[0] ** 2)
    steps = np.reshape(spacing, (-1, *(1,) * (velocity.ndim - 1)))
    largest = lax.stop_gradient(abs(velocity).max(axis=0, keepdims=True))
    shortest_axis = np.arange(len(steps)).reshape(steps.shape) == np.argmin(spacing)
    direction = jnp.where(
        largest > 0, velocity / jnp.where(largest > 0, largest, 1.0), shortest_axis
    )
    return (direction**2).sum(axis=0) / ((direction / steps) ** 2).max(axis=0)
