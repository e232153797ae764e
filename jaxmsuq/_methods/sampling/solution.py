"""Solutions estimated from samples."""

from collections.abc import Sequence
from typing import final

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._problem.coefficients import as_outcome
from ..._problem.distribution import as_probabilities, as_thresholds, column_quantiles
from ..._problem.solution import SobolIndices, Solution, each_in_batch, safe_root
from . import passes


@final
class SampledSolution(Solution):
    """The moments of the samples, which are not kept. Any other statistic solves them again."""

    sampler: passes.Sampler
    moments: passes.Moments
    converged: Bool[Array, ""]
    unresolved: Float[Array, ""]

    def __init__(self, sampler: passes.Sampler) -> None:
        self.sampler, self.unresolved = sampler, jnp.zeros(())
        self.converged, self.moments = _checked(passes.moments(sampler))

    @property
    def mean(self) -> Array:
        return self.moments.mean

    @property
    def variance(self) -> Array:
        return self.moments.variance

    @property
    def standard_error(self) -> Array:
        """The standard error of `mean`."""
        return safe_root(self.moments.mean_variance)

    @property
    def standard_error_of_std(self) -> Array:
        """The standard error of `std`, to first order."""
        variance = jnp.where(self.variance == 0, 1.0, self.variance)
        return safe_root(self.moments.variance_variance / (4 * variance))

    def __call__(self, xi: ArrayLike | Sequence[ArrayLike]) -> Array:
        """The value for one outcome, by a fine-grid solve."""
        return _solve_at(self, as_outcome(xi, len(self.sampler.variables)))

    def quantile(self, q: ArrayLike) -> Array:
        """Quantiles of the samples, which are all held at once for this."""
        levels = as_probabilities(q)
        return each_in_batch(lambda u: column_quantiles(passes.all_values(u.sampler), levels), self)

    def exceedance(self, threshold: ArrayLike) -> Array:
        limits = as_thresholds(threshold, self.mean.shape[self.converged.ndim :])

        def share(u: SampledSolution) -> Array:
            return jnp.where(u.converged, passes.exceedance(u.sampler, limits), jnp.nan)

        return each_in_batch(share, self)

    def sobol(self) -> SobolIndices:
        """The Sobol indices of each entry, at `variables + 2` further solves for each sample.

        They carry sampling noise, so a small index can come out a little below zero.
        """
        return each_in_batch(lambda u: passes.sobol_indices(u.sampler, u.mean), self)


@jax.jit
def _checked(moments: passes.Moments) -> tuple[Array, passes.Moments]:
    converged = jnp.isfinite(moments.mean.sum())
    return converged, jax.tree.map(lambda x: x * jnp.where(converged, 1.0, jnp.nan), moments)


@jax.jit
def _solve_at(solution: SampledSolution, xi: Array) -> Array:
    return each_in_batch(lambda u: u.sampler.solver(xi), solution)
