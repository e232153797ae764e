"""Solutions that are polynomial chaos expansions."""

from collections.abc import Callable, Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._chaos.indices import IndexSet
from .._chaos.points import even_points
from .._chaos.polynomials import evaluate_basis
from .._chaos.variables import Variable
from .._checks import as_count, is_concrete, refuse_where
from .._fem.partition import Partition
from .._linalg.batching import map_in_batches
from .._linalg.conjugate_gradients import Convergence
from .._linalg.memory import require_memory
from .coefficients import as_outcome
from .distribution import as_probabilities, as_thresholds, sample_exceedance, sample_quantiles
from .solution import SobolIndices, Solution, each_in_batch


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
        polynomials = jnp.asarray(evaluate_basis(self.variables, self.indices, xi))
        return polynomials if self.combinations is None else self.combinations @ polynomials

    @property
    def degrees(self) -> np.ndarray:
        """The degree of each polynomial in each variable."""
        return np.zeros((1, 0), int) if self.indices is None else self.indices.array


DETERMINISTIC = StochasticBasis((), None)


@final
class Expansion(Solution):
    """A solution that is a sum of orthonormal functions of the variables, each times an array."""

    stored: Array
    basis: StochasticBasis
    converged: Bool[Array, ""]
    unresolved: Float[Array, ""]
    tiling: Partition | None = eqx.field(static=True)
    convergence: Convergence | None
    """How the iteration ended, if one gave this solution."""

    def __init__(
        self,
        modes: Array,
        basis: StochasticBasis,
        unresolved: ArrayLike = 0.0,
        tiling: Partition | None = None,
        convergence: Convergence | None = None,
    ) -> None:
        """A mean that is not finite marks a failed solve.

        With a `tiling`, `modes` are tiles with the modes along their last axis. The moments are
        then computed on the tiles, which is faster than joining every mode.
        """
        self.stored, self.basis, self.tiling = modes, basis, tiling
        self.converged = jnp.isfinite((modes[0] if tiling is None else modes[..., 0]).sum())
        self.unresolved, self.convergence = jnp.asarray(unresolved, float), convergence

    @property
    def iterations(self) -> Array | None:
        """The steps that an iterative solve took, or `None` if there was none."""
        return None if self.convergence is None else self.convergence.iterations

    @property
    def residual(self) -> Array | None:
        """The relative residual at which that solve stopped."""
        return None if self.convergence is None else self.convergence.residual

    @property
    def modes(self) -> Float[Array, "functions *shape"]:
        """What multiplies each function of the basis."""
        return _modes(self)

    @property
    def mean(self) -> Array:
        return _mean(self)

    @property
    def variance(self) -> Array:
        return _variance(self)

    @property
    def indices(self) -> np.ndarray:
        """The degree of each polynomial (rows) in each variable (columns)."""
        return self.basis.degrees

    @property
    def coefficients(self) -> Array:
        """The coefficient of each orthonormal polynomial, along the leading axis."""
        if self.basis.combinations is None:
            return self.modes
        size = len(self.indices) * self.mean.size
        require_memory(size, "Listing every chaos coefficient", "Observe a smaller quantity.")
        return each_in_batch(lambda u: jnp.tensordot(u.basis.combinations.T, u.modes, 1), self)

    def __call__(self, xi: ArrayLike | Sequence[ArrayLike] = ()) -> Array:
        """The value for one outcome, which must be in the variables' support."""
        outcome = as_outcome(xi, len(self.basis.variables))
        value, possible = _value_at(self, outcome)
        if is_concrete(possible, outcome):
            impossible = ~np.all(np.asarray(possible), axis=tuple(range(self.converged.ndim)))
            refuse_where(impossible, outcome, "xi must be in the variables' support")
        return value

    def quantile(self, q: ArrayLike, *, samples: int = 4096) -> Array:
        """Quantiles of the expansion, from its values at `samples` evenly spread outcomes."""
        levels, count = as_probabilities(q), as_count("samples", samples)
        return each_in_batch(lambda u: sample_quantiles(_sampled(u, count), u.modes, levels), self)

    def exceedance(self, threshold: ArrayLike, *, samples: int = 4096) -> Array:
        """The share of `samples` evenly spread outcomes at which each entry exceeds `threshold`."""
        count = as_count("samples", samples)
        limits = as_thresholds(threshold, self.mean.shape[self.converged.ndim :])
        return each_in_batch(lambda u: sample_exceedance(_sampled(u, count), u.modes, limits), self)

    def sobol(self) -> SobolIndices:
        """The Sobol indices of each entry. They are zero where the variance is."""
        return each_in_batch(_sobol, self)


def _entrywise(statistic: Callable[[Array, StochasticBasis], Array], solution: Expansion) -> Array:
    """Apply a function of each entry's modes, which it gets along the last axis."""

    def apply(u: Expansion) -> Array:
        values = statistic(jnp.moveaxis(u.stored, 0, -1) if u.tiling is None else u.stored, u.basis)
        values = values * jnp.where(u.converged, 1.0, jnp.nan)
        return values if u.tiling is None else u.tiling.join(values)

    return each_in_batch(apply, solution)


@jax.jit
def _modes(solution: Expansion) -> Array:
    return jnp.moveaxis(_entrywise(lambda modes, _: modes, solution), -1, solution.converged.ndim)


@jax.jit
def _mean(solution: Expansion) -> Array:
    return _entrywise(lambda modes, _: modes[..., 0], solution)


@jax.jit
def _variance(solution: Expansion) -> Array:
    def fluctuation(modes: Array, _: StochasticBasis) -> Array:
        # Either form is several times faster than XLA's own sum along this axis.
        if (count := modes.shape[-1]) > 32:
            return modes**2 @ (np.arange(count) > 0).astype(float)
        return sum((modes[..., m] ** 2 for m in range(1, count)), jnp.zeros(modes.shape[:-1]))

    return _entrywise(fluctuation, solution)


@jax.jit
def _value_at(solution: Expansion, xi: Array) -> tuple[Array, Bool[Array, "... variables"]]:
    """The value, or NaN where the polynomials would extrapolate, and which entries are possible."""

    def possible(basis: StochasticBasis) -> Array:
        low, high, std = jnp.array([(*v.support, v.std) for v in basis.variables]).reshape(-1, 3).T
        return jnp.isfinite(xi) & (xi >= low - 1e-3 * std) & (xi <= high + 1e-3 * std)

    def value(modes: Array, basis: StochasticBasis) -> Array:
        return modes @ (basis(xi) * jnp.where(possible(basis).all(), 1.0, jnp.nan))

    return _entrywise(value, solution), each_in_batch(lambda u: possible(u.basis), solution)


def _sampled(solution: Expansion, count: int) -> Float[Array, "samples functions"]:
    basis = solution.basis
    if not basis.variables:
        return jnp.ones((1, 1))
    functions = solution.stored.shape[0 if solution.tiling is None else -1]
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
