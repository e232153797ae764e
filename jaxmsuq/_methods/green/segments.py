"""The exact solution of `-(k u')' + b u' = f` on a chain of segments, for one outcome.

On each segment `k` and `b` are constant and `f` is linear. Testing with the solutions of the
adjoint equation on each gives three-term equations for the values at their ends, with no error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._fem.stabilization import langevin_ratio


class Segments(NamedTuple):
    lengths: Float[Array, " segments"]
    diffusivity: Float[Array, " segments"]
    velocity: Float[Array, " segments"]

    @property
    def peclet(self) -> Float[Array, " segments"]:
        return self.velocity * self.lengths / (2 * self.diffusivity)

    def loads(
        self, left: Float[Array, " segments"], right: Float[Array, " segments"]
    ) -> Float[Array, " ends"]:
        """The loads of a source that has these values at the two ends of each segment."""
        ratio, level = langevin_ratio(self.peclet**2), (left + right) / 2
        shifted = level * self.peclet * ratio / 2 + (right - left) * ratio / 4
        to_left, to_right = (self.lengths * (level / 2 + sign * shifted) for sign in (-1, 1))
        return jnp.pad(to_left, (0, 1)) + jnp.pad(to_right, (1, 0))

    def solve(
        self, loads: Float[Array, "ends columns"], outer: Float[Array, "2 columns"]
    ) -> Float[Array, "ends columns"]:
        """The values at all ends, given those at the `outer` two.

        The elimination subtracts nothing, so it is accurate whatever the conditioning: on segments
        of no length, and where a diverging flow makes the solution exponentially large.
        """
        conductance = self.diffusivity / self.lengths
        behind, ahead = (conductance * _bernoulli(sign * self.peclet) for sign in (-1, 1))

        def eliminate(carried: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
            (leak, offset), (behind, ahead, load) = carried, row
            pivot = behind * leak + ahead
            offset = (behind * offset + load) / pivot
            return (behind * leak / pivot, offset), (ahead / pivot, offset)

        def substitute(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[0] * following + row[1]
            return value, value

        rows = (behind[:-1], ahead[1:], loads[1:-1])
        reduced = lax.scan(eliminate, (jnp.ones(()), outer[0]), rows)[1]
        inner = lax.scan(substitute, outer[1], reduced, reverse=True)[1]
        return jnp.concatenate([outer[:1], inner, outer[1:]])


def _bernoulli(peclet: Array) -> Array:
    """`z / (exp(z) - 1)` at `z = 2 peclet`, to full relative accuracy."""
    small = abs(peclet) < 1
    near, far = jnp.where(small, peclet, 0.0), 2 * abs(jnp.where(small, 1.0, peclet))
    decay = jnp.where(peclet > 0, jnp.exp(-far), 1.0)
    return jnp.where(
        small, 1 - near + near**2 * langevin_ratio(near**2), -far * decay / jnp.expm1(-far)
    )
