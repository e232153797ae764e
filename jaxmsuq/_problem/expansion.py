"""Solutions that are polynomial chaos expansions."""

from functools import partial
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._chaos.indices import IndexSet
from .._chaos.points import even_points
from .._chaos.polynomials import evaluate_basis
from .._chaos.variables import Variable
from .._checks import as_count
from .._linalg.batching import map_in_batches
from .._linalg.memory import require_memory
from .coefficients import as_outcome
from .distribution import as_probabilities, as_thresholds, sample_exceedance, sample_quantiles
from .solution import Solution, each_in_batch


class SobolIndices(NamedTuple):
    """Shares of the variance, with the variable along the leading axis."""

    first: Array
    """The share that each variable explains alone."""
    total: Array
    """The share of all effects that involve each variable."""


@final
class StochasticBasis(eqx.Module):
    """Orthonormal functions of the variables, of which the first is one.

    They are the polynomials of `indices` or, given `combinations`, its rows' combinations of them.
    """

    variables: tuple[Variable, ...]
    indices: IndexSet | None = eqx.field(static=True)
    """`None` where nothing is random."""
    combinations: Float[Array, "functions polynomials"] | None = None

    def __call__(self, xi: Float[Array, " variables"]) -> Float[Array, " functions"]:
        if self.indices is None:
            return jnp.ones(1)
        polynomials = evaluate_basis(self.variables, self.indices, xi)
        return polynomials if self.combinations is None else self.combinations @ polynomials

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each polynomial in each variable."""
        return np.zeros((1, 0), int) if self.indices is None else self.indices.array


DETERMINISTIC = StochasticBasis((), None)


@final
class Expansion(Solution):
    """The sum of `modes` times the functions of a stochastic basis."""

    modes: Float[Array, "functions *shape"]
    basis: StochasticBasis
    converged: Bool[Array, ""]
    unresolved: Float[Array, ""]

    def __init__(self, modes: Array, basis: StochasticBasis, unresolved: ArrayLike = 0.0) -> None:
        """Anything but finite `modes` marks a failed solve."""
        self.converged = jnp.isfinite(modes.sum())
        self.modes = modes * jnp.where(self.converged, 1.0, jnp.nan)
        self.basis, self.unresolved = basis, jnp.asarray(unresolved, float)

    @property
    def mean(self) -> Array:
        return _mean(self.modes, self.converged.ndim)

    @property
    def variance(self) -> Array:
        return _variance(self.modes, self.converged.ndim)

    @property
    def indices(self) -> np.ndarray:
        """The degree of each polynomial (rows) in each variable (columns)."""
        return self.basis.degrees

    @property
    def coefficients(self) -> Array:
        """The coefficient of each orthonormal polynomial, along the leading axis."""
        if self.basis.combinations is None:
            return self.modes
        size = len(self.indices) * self.modes.size // self.modes.shape[self.converged.ndim]
        require_memory(size, "Listing every chaos coefficient", "Observe a smaller quantity.")
        return each_in_batch(lambda u: jnp.tensordot(u.basis.combinations.T, u.modes, 1), self)

    def __call__(self, xi: ArrayLike = ()) -> Array:  # type: ignore[assignment]
        return _value_at(self, as_outcome(xi, len(self.basis.variables)))

    def quantile(self, q: ArrayLike, samples: int = 4096) -> Array:
        """Quantiles of the expansion, from its values at `samples` evenly spread outcomes."""
        levels, count = as_probabilities(q), as_count("samples", samples)
        return each_in_batch(lambda u: sample_quantiles(_sampled(u, count), u.modes, levels), self)

    def exceedance(self, threshold: ArrayLike, samples: int = 4096) -> Array:
        """The share of `samples` evenly spread outcomes at which each entry exceeds `threshold`."""
        count = as_count("samples", samples)
        limits = as_thresholds(threshold, self.modes.shape[self.converged.ndim + 1 :])
        return each_in_batch(lambda u: sample_exceedance(_sampled(u, count), u.modes, limits), self)

    def sobol(self) -> SobolIndices:
        """The Sobol indices of each entry. They are zero where the variance is."""
        return each_in_batch(_sobol, self)


def _mean(modes: Array, axis: int) -> Array:
    return jax.lax.index_in_dim(modes, 0, axis, keepdims=False)


@partial(jax.jit, static_argnums=1)
def _variance(modes: Array, axis: int) -> Array:
    # The first term is zero, or NaN for a failed solve, also where there are no others.
    return 0 * abs(_mean(modes, axis)) + (jax.lax.slice_in_dim(modes, 1, None, axis=axis) ** 2).sum(
        axis
    )


@jax.jit
def _value_at(solution: Expansion, xi: Array) -> Array:
    return each_in_batch(lambda u: jnp.tensordot(u.basis(xi), u.modes, 1), solution)


def _sampled(solution: Expansion, count: int) -> Float[Array, "samples functions"]:
    basis = solution.basis
    if not basis.variables:
        return jnp.ones((1, 1))
    functions = len(solution.modes)
    require_memory(count * functions, f"Drawing {count:,} samples", "Ask for fewer samples.")
    return _evaluate_many(basis, even_points(basis.variables, count))


@jax.jit
def _evaluate_many(basis: StochasticBasis, nodes: Array) -> Array:
    return map_in_batches(basis, nodes, 4 * len(basis.degrees))


@jax.jit
def _sobol(solution: Expansion) -> SobolIndices:
    involved = (solution.indices > 0).T
    alone = involved & (involved.sum(axis=0) == 1)
    modes, combinations = solution.modes, solution.basis.combinations

    def explained(polynomials: Array) -> Array:
        if combinations is None:
            return jnp.tensordot(polynomials, modes**2, 1)
        gram = (combinations * polynomials[None]) @ combinations.T
        return (modes * jnp.tensordot(gram, modes, 1)).sum(axis=0)

    variance = solution.variance
    divisor = jnp.where(variance == 0, 1.0, variance)[None]
    first, total = (jax.lax.map(explained, part.astype(float)) for part in (alone, involved))
    return SobolIndices(first / divisor, total / divisor)
