"""The normal distribution that matches a posterior at its mode."""

import warnings
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree
from scipy.sparse.linalg import LinearOperator, eigsh

from .._checks import as_count, as_key
from .._errors import AccuracyWarning, ConvergenceError
from .._linalg.memory import require_memory
from .._linalg.threads import one_blas_thread
from .._problem.distribution import as_probabilities
from .._progress import progress_bar
from ._fit import Fit
from ._parameters import Coordinates, Objective, Vector

_INFORMED = 2.0
"""The eigenvalue above which the data say more about a direction than the prior does."""
_LANCZOS_TOLERANCE = 1e-6


@final
class Laplace(eqx.Module):
    """A posterior that is normal in the parameters, or in the logarithms of positive ones.

    Its results are pytrees like the parameters.

    Attributes:
        eigenvalues: Of the Hessian, largest first, with each prior scaled to unit variance. Along
            each eigenvector the data shrink the prior's variance by this factor, and across all of
            them the prior stands.
    """

    eigenvalues: Float[Array, " rank"]
    _vectors: Float[Array, "coordinates rank"]
    _mode: Vector
    _coordinates: Coordinates

    @property
    def mean(self) -> PyTree:
        """The expectation. For a positive parameter it lies above the fitted value."""
        return self._coordinates.unflatten(self._moments()[0])

    @property
    def std(self) -> PyTree:
        """The standard deviation of each entry."""
        return self._coordinates.unflatten(self._moments()[1])

    def quantile(self, q: ArrayLike) -> PyTree:
        """The value that each entry stays below with probability `q`, whose axes come first."""
        levels = as_probabilities(q)
        return self._at(jnp.outer(ndtri(levels), self._spreads()), levels.shape)

    def sample(self, key: PRNGKeyArray, count: int | None = None) -> PyTree:
        """One draw, or `count` of them along a leading axis."""
        shape = () if count is None else (as_count("count", count),)
        require_memory(4 * (count or 1) * self._mode.size, f"Drawing {count}", "Draw fewer.")
        noise = jax.random.normal(as_key("key", key), (count or 1, self._mode.size))
        along = noise @ self._vectors
        offsets = (along * self.eigenvalues[None] ** -0.5) @ self._vectors.T
        return self._at(offsets if self._full else offsets + noise - along @ self._vectors.T, shape)

    @property
    def _full(self) -> bool:
        return len(self.eigenvalues) == self._mode.size

    def _at(self, offsets: Float[Array, "rows coordinates"], shape: tuple[int, ...]) -> PyTree:
        values = jax.vmap(self._coordinates.values)(self._mode[None] + offsets)
        return self._coordinates.unflatten(values.reshape(*shape, -1))

    def _spreads(self) -> Vector:
        """The standard deviations of the coordinates."""
        shares = self._vectors**2
        rest = 0.0 if self._full else jnp.maximum(1 - shares.sum(axis=1), 0.0)
        return jnp.sqrt(shares @ (1 / self.eigenvalues) + rest)

    def _moments(self) -> tuple[Vector, Vector]:
        coordinates = self._coordinates
        middle, spread = coordinates.values(self._mode), coordinates.scales * self._spreads()
        mean = jnp.where(coordinates.positive, middle * jnp.exp(spread**2 / 2), middle)
        return mean, jnp.where(coordinates.positive, mean * jnp.sqrt(jnp.expm1(spread**2)), spread)


def laplace(fit: Fit, rank: int | None = None) -> Laplace:
    """The posterior around a fit whose loss is a negative log-likelihood.

    It needs only products with the Hessian: one for each unknown or, given `rank`, about twice
    that many in Lanczos's iteration.

    Args:
        fit: From `fit`.
        rank: The number of directions in which the data may change the prior. Every parameter then
            needs a prior. It warns if more directions are informed, as spreads are then too wide.
            `None` takes all.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be the result of inverse.fit, got a {type(fit).__name__}")
    coordinates, size = fit._objective.coordinates, fit._vector.size
    rank = size if rank is None else min(as_count("rank", rank), size)
    if rank < size and not np.all(coordinates.has_prior):
        raise ValueError(
            f"rank={rank} leaves the prior in the other directions, but some parameters have none. "
            "Give each a prior, or leave out rank."
        )
    require_memory(6 * size * rank, f"A posterior of rank {rank:,}", "Pass a lower rank.")
    if not fit.converged:
        warnings.warn(f"This fit is not at a mode. {fit.reason}", AccuracyWarning, stacklevel=2)
    with one_blas_thread():
        values, vectors = _eigenpairs(fit, rank)
    _check(values, rank < size)
    return Laplace(
        jnp.asarray(values[::-1]), jnp.asarray(vectors[:, ::-1]), fit._vector, coordinates
    )


def _eigenpairs(fit: Fit, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest of the Hessian, in rising order, or all its eigenvalues if one is negative."""
    size = fit._vector.size
    dense = size <= 2 * rank + 1
    with progress_bar("Multiplying by the Hessian", "products", size if dense else None) as bar:

        def multiply(direction: np.ndarray) -> np.ndarray:
            product = np.asarray(_hessian_product(fit._objective, fit._vector, direction.ravel()))
            if not np.isfinite(product).all():
                raise ConvergenceError("The second derivatives of the loss are not finite.")
            bar.update()
            return product

        if dense:
            values, vectors = np.linalg.eigh([multiply(unit) for unit in np.eye(size)])
        else:
            operator = LinearOperator((size, size), multiply, dtype=float)
            start = np.random.default_rng(0).normal(size=size)
            values, vectors = eigsh(operator, rank, which="LA", v0=start, tol=_LANCZOS_TOLERANCE)
    return (values if values[0] <= 0 else values[-rank:]), vectors[:, -rank:]


@eqx.filter_jit
def _hessian_product(objective: Objective, vector: Vector, direction: ArrayLike) -> Vector:
    return jax.jvp(jax.grad(objective), (vector,), (direction,))[1]


def _check(values: np.ndarray, truncated: bool) -> None:
    if values[0] <= 1e-14 * abs(values[-1]):
        raise ConvergenceError(
            f"The Hessian has eigenvalues from {values[0]:.3g} to {values[-1]:.3g}, so the fit is "
            "not at a strict minimum. Fit to a smaller tol, or give priors to the parameters that "
            "the data do not determine."
        )
    if truncated and values[0] > _INFORMED:
        warnings.warn(
            f"The data inform more than {len(values)} directions: they shrink the variance along "
            f"the last by {values[0]:.3g}. The spreads are too wide, so raise rank.",
            AccuracyWarning,
            stacklevel=3,
        )
