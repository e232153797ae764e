"""Fields that are given as a stack of realizations."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._checks import as_floats, is_concrete, refuse_where
from .coefficients import Coefficient

ENSEMBLE_METHODS = "ClusterMultiscale(...), or Sampling() to solve each realization exactly"


@final
class Ensemble(Coefficient):
    """A random field that takes one of a list of values. It needs no parametrization.

    As a coefficient it is solved by `ClusterMultiscale` or `Sampling()`. Their models also take an
    `Ensemble` of cell or node arrays as a source, with one array for each realization.

    Args:
        realizations: An array of shape `(count, *grid.shape)`, or a list of cell arrays.
        weights: The probability of each realization, up to a common factor. `None` is equal ones.
    """

    realizations: Float[Array, "realizations *cells"]
    weights: Float[Array, " realizations"]

    def __init__(
        self,
        realizations: ArrayLike | Sequence[ArrayLike],
        weights: ArrayLike | Sequence[float] | None = None,
    ) -> None:
        self.variables = ()
        self.realizations = _as_realizations(realizations)
        self.weights = _as_weights(weights, len(self.realizations))

    def __call__(self, index: ArrayLike | Sequence[ArrayLike]) -> Float[Array, "*cells"]:
        """One realization."""
        return pick(self.realizations, as_index(index, len(self.realizations)))

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        raise ValueError(f"an Ensemble has no random variables. Use {ENSEMBLE_METHODS}.")

    def _shape(self) -> tuple[int, ...]:
        return self.realizations.shape[1:]

    def _masked(self, active: Bool[Array, "*cells"]) -> "Ensemble":
        values = jnp.where(active[None], self.realizations, 1.0)
        return eqx.tree_at(lambda ensemble: ensemble.realizations, self, values)


def holds_ensemble(tree: Any) -> bool:
    """Whether any part of a problem or a source is an `Ensemble`."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(part, Ensemble))
    return any(isinstance(leaf, Ensemble) for leaf in leaves)


def as_index(index: Any, count: int) -> Int[Array, "..."]:
    """The numbers of one or more of `count` realizations. Negative ones count from the end."""
    numbers = np.asarray(index) if is_concrete(index) else jnp.asarray(index)
    if numbers.dtype.kind not in "iu":
        raise ValueError(f"index must be an integer or an array of them, got {index!r}")
    if is_concrete(numbers):
        stray = (numbers < -count) | (numbers >= count)
        refuse_where(stray, numbers, f"index must name one of the {count} realizations")
    return jnp.asarray(numbers)


def pick(values: Float[Array, "realizations *shape"], index: Int[Array, "..."]) -> Array:
    """`values[index]`, which is NaN for a traced index that is out of range."""
    return jnp.take(values, index, axis=0, mode="fill", fill_value=np.nan)


def _as_realizations(value: Any) -> Array:
    if isinstance(value, list | tuple):
        shapes = [as_floats(f"realization {k}", one).shape for k, one in enumerate(value)]
        usual = max(shapes, key=shapes.count, default=None)
        if odd := [k for k, shape in enumerate(shapes) if shape != usual]:
            raise ValueError(
                f"realizations must have one shape, but realization {odd[0]} has {shapes[odd[0]]} "
                f"and realization {shapes.index(usual or ())} has {usual}"
            )
    array = as_floats("realizations", value)
    if array.ndim < 2 or not array.size:
        raise ValueError(
            f"realizations must have shape (count, *grid.shape) with a count of at least 1, "
            f"got {array.shape}"
        )
    return array


def _as_weights(value: Any, count: int) -> Array:
    weights = as_floats("weights", np.ones(count) if value is None else value)
    if weights.shape != (count,):
        raise ValueError(
            f"weights must hold one number for each of the {count} realizations, "
            f"got shape {weights.shape}"
        )
    if not is_concrete(weights):
        return weights * jnp.where(weights >= 0, 1.0, jnp.nan) / weights.sum()
    values = np.asarray(weights)
    bad = ~((values >= 0) & np.isfinite(values))
    refuse_where(bad, values, "weights must be finite and not negative")
    if not values.any():
        raise ValueError("weights must not all be zero")
    return as_floats("weights", values / values.sum())
