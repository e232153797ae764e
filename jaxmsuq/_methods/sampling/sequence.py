"""Sample points that are computed from their index, so that none needs to be stored."""

import functools
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ..._chaos.variables import Variable

GROUPS = 8
"""Sample `i` is in group `i % GROUPS`. The groups are independent, which gives standard errors."""
_BITS = 32


@final
class Points(eqx.Module):
    """`count` random points in the unit cube."""

    key: PRNGKeyArray
    count: int = eqx.field(static=True)
    sobol: bool = eqx.field(static=True)

    def __call__(
        self, index: Int[Array, " batch"], dimension: int
    ) -> Float[Array, "batch dimension"]:
        if not dimension:
            return jnp.zeros((len(index), 0))
        if self.sobol:
            digits = self._sobol_digits(index, dimension)
        else:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(self.key, index)
            digits = jax.vmap(lambda key: jax.random.bits(key, (dimension,), jnp.uint32))(keys)
        return (digits.astype(float) + 0.5) / 2.0**_BITS

    def _sobol_digits(self, index: Array, dimension: int) -> UInt32[Array, "batch dimension"]:
        """Each group is a Sobol sequence under its own linear scramble and digital shift.

        That is the scramble of Matoušek, *On the L2-discrepancy for anchored boxes*.
        """
        directions = _directions(dimension, max(1, ((self.count - 1) // GROUPS).bit_length()))
        random = jax.random.bits(self.key, (GROUPS, _BITS + 1, dimension), jnp.uint32)
        bits = (1 << np.arange(_BITS)).astype(np.uint32)[None, :, None]
        columns = random[:, 1:] & (bits - 1) | bits  # A digit changes only less significant ones.
        scrambled = _xor(jnp.where(directions[:, None, None] & bits[None], columns[None], 0), 2)
        place, group = jnp.divmod(index, GROUPS)
        used = place[None] >> jnp.arange(len(directions))[:, None] & 1
        return _xor(jnp.where(used[..., None], scrambled[:, group], 0), 0) ^ random[group, 0]


def to_outcomes(
    variables: Sequence[Variable], points: Float[Array, "batch variables"]
) -> Float[Array, "batch variables"]:
    """Points in the unit cube, in the variables' own units."""
    columns = [variable.quantile(p) for variable, p in zip(variables, points.T, strict=True)]
    return jnp.stack(columns, axis=1) if columns else points


@functools.cache
def _directions(dimension: int, count: int) -> UInt32[np.ndarray, "count dimension"]:
    """The first direction numbers. In SciPy's order, number `k` is point `2^(k+1) - 1`."""
    from scipy.stats import qmc  # Importing scipy.stats takes most of a second.

    engine, rows = qmc.Sobol(dimension, scramble=False), []
    for k in range(count):
        engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated)
        rows.append(engine.random(1)[0])
    return (np.array(rows) * 2.0**_BITS).astype(np.uint32)


def _xor(array: Array, axis: int) -> Array:
    return jax.lax.reduce(array, np.uint32(0), jax.lax.bitwise_xor, (axis,))
