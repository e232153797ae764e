"""The answer of every method: a random array."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

_NO_CHAOS = (
    "only a chaos expansion has {}. Multiscale, Galerkin, Collocation and VariationalMultiscale "
    "give one."
)


class SobolIndices(NamedTuple):
    """Shares of the variance, with the variable along the leading axis.

    Attributes:
        first: The share that each variable explains alone.
        total: The share of all effects that involve each variable.
    """

    first: Array
    total: Array


class Solution(eqx.Module):
    """A random array: the field on the nodes, or an observed quantity.

    A solution that comes out of `jax.vmap` has the batch axes in front of every result.

    Attributes:
        converged: Whether the solve succeeded. If not, every result is NaN.
        unresolved: The share of the source, in the L2 norm, that the model cannot represent and
            left out. It is zero for methods on the fine grid.
    """

    converged: eqx.AbstractVar[Bool[Array, ""]]
    unresolved: eqx.AbstractVar[Float[Array, ""]]

    @property
    @abc.abstractmethod
    def mean(self) -> Array:
        """The expectation."""

    @property
    @abc.abstractmethod
    def variance(self) -> Array:
        """The variance of each entry."""

    @property
    def std(self) -> Array:
        """The standard deviation. Where it is zero, its derivatives are taken to be zero."""
        return safe_root(self.variance)

    @abc.abstractmethod
    def __call__(self, xi: ArrayLike | Sequence[ArrayLike]) -> Array:
        """The value for one outcome, in the variables' own units, or for a realization's index."""

    @abc.abstractmethod
    def quantile(self, q: ArrayLike) -> Array:
        """The value that each entry stays below with probability `q`, whose axes come first."""

    @abc.abstractmethod
    def exceedance(self, threshold: ArrayLike) -> Array:
        """The probability that each entry is above `threshold`, which broadcasts against it."""

    @property
    def coefficients(self) -> Array:
        """Of a chaos expansion: that of each orthonormal polynomial, along the leading axis."""
        raise AttributeError(_NO_CHAOS.format("coefficients"))

    @property
    def indices(self) -> np.ndarray:
        """Of a chaos expansion: the degree of each polynomial (rows) in each variable (columns)."""
        raise AttributeError(_NO_CHAOS.format("indices"))

    def sobol(self) -> SobolIndices:
        """The Sobol indices of each entry. They are zero where the variance is."""
        raise ValueError("solution has no random variables, and so no Sobol indices")


def each_in_batch(function: Callable[[Any], Any], solution: Solution) -> Any:
    """Apply `function` to a solution, or to each one in a batch made by `vmap`."""
    for _ in range(solution.converged.ndim):
        function = jax.vmap(function)
    return function(solution)


@jax.jit
def safe_root(variance: Array) -> Array:
    """The square root, with derivatives of zero at zero."""
    zero = variance == 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, variance)))
