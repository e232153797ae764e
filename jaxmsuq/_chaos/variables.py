"""Independent random variables: what each provides, and the uniform and normal ones."""

import abc
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import as_count, as_finite, is_concrete, refuse_where
from .._linalg.memory import require_memory
from .arrays import AnyArray, host_floats, namespace, on_host
from .recurrence import Recurrence, StandardRule, evaluate, gauss_rule


class Variable(eqx.Module):
    """A scalar random variable, with its orthonormal polynomials and Gauss rules.

    All is computed for `(xi - mean) / std`, so a narrow variable far from zero loses no accuracy.
    With concrete parameters and arguments, results are NumPy arrays, also inside `jit`.
    """

    if TYPE_CHECKING:  # Each is a field or a property, which type checkers cannot be told.

        @property
        def mean(self) -> AnyArray: ...

        @property
        def std(self) -> AnyArray: ...

    else:
        mean: eqx.AbstractVar[AnyArray]
        std: eqx.AbstractVar[AnyArray]

    _symmetric: ClassVar[bool] = False
    """Whether the family is symmetric about its mean for all values of its parameters."""

    @property
    @abc.abstractmethod
    def support(self) -> tuple[Any, Any]:
        """The lowest and the highest outcome. Either may be infinite."""

    @property
    def max_points(self) -> int | None:
        """The number of outcomes, if finite. There are only that many polynomials."""
        return None

    @abc.abstractmethod
    def _recurrence(self, size: int) -> Recurrence:
        """The recurrence of the first `size` polynomials in `(xi - mean) / std`."""

    @abc.abstractmethod
    def _quantile(self, p: AnyArray) -> AnyArray:
        """`quantile`, for an array of valid probabilities."""

    def polynomials(self, xi: ArrayLike, order: int) -> Float[AnyArray, "*shape order+1"]:
        """The polynomials of degree 0 to `order` at `xi`, along a new last axis.

        They satisfy `E[p_i p_j] = delta_ij`, and their leading coefficients are positive.
        """
        size = as_count("order", order, least=0) + 1
        self._require_outcomes(size, "order", order)
        standard = (host_floats("xi", xi) - on_host(self.mean)) / on_host(self.std)
        return evaluate(self._recurrence(size), standard)

    def gauss(self, points: int) -> tuple[Float[AnyArray, " points"], Float[AnyArray, " points"]]:
        """Ascending nodes, and weights that sum to 1, exact up to degree `2 * points - 1`."""
        rule = self._standard_gauss(points)
        return self._from_standard(rule.nodes), rule.weights

    def quantile(self, q: ArrayLike) -> AnyArray:
        """The least outcome `x` with `P(xi <= x) >= q`, for each entry of `q`."""
        levels = host_floats("q", q)
        valid = (levels >= 0) & (levels <= 1)
        if is_concrete(levels):
            refuse_where(~valid, levels, "q must be between 0 and 1")
        outcomes = self._quantile(levels)
        return namespace(outcomes).where(valid, outcomes, np.nan)

    def _standard_gauss(self, points: int) -> StandardRule:
        """The Gauss rule of `(xi - mean) / std`."""
        points = as_count("points", points)
        self._require_outcomes(points, "points", points)
        if points > 1000:
            require_memory(6 * points**2, f"A rule of {points:,} points", "Use at most 1,000.")
        return gauss_rule(self._recurrence(points))

    def _from_standard(self, z: AnyArray) -> AnyArray:
        """`mean + std * z`. Rounding does not take a concrete result out of the support."""
        xi = on_host(self.mean) + on_host(self.std) * z
        return np.clip(xi, *self.support) if is_concrete(xi, self) else xi

    def _require_outcomes(self, size: int, name: str, value: int) -> None:
        if self.max_points is not None and size > self.max_points:
            raise ValueError(
                f"{name} must be at most {value - size + self.max_points} for a "
                f"{type(self).__name__} variable with {self.max_points} outcomes, got {value}"
            )


@final
class Uniform(Variable):
    """Uniform between `low` and `high`, with Legendre polynomials."""

    low: Float[Array, ""]
    high: Float[Array, ""]

    _symmetric: ClassVar[bool] = True

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = as_bounds(low, high)

    @property
    def mean(self) -> AnyArray:
        return (on_host(self.low) + on_host(self.high)) / 2

    @property
    def std(self) -> AnyArray:
        return (on_host(self.high) - on_host(self.low)) / math.sqrt(12)

    @property
    def support(self) -> tuple[Any, Any]:
        return on_host(self.low), on_host(self.high)

    def _recurrence(self, size: int) -> Recurrence:
        degree = np.arange(1.0, size)
        return Recurrence(np.zeros(size), degree * np.sqrt(3 / (4 * degree**2 - 1)))

    def _quantile(self, p: AnyArray) -> AnyArray:
        low, high = self.support
        return (1 - p) * low + p * high


@final
class Normal(Variable):
    """Gaussian with this `mean` and standard deviation `std`, with Hermite polynomials."""

    mean: Float[Array, ""]
    std: Float[Array, ""]

    _symmetric: ClassVar[bool] = True

    def __init__(self, mean: ArrayLike = 0.0, std: ArrayLike = 1.0) -> None:
        self.mean, self.std = as_parameter("mean", mean), as_positive("std", std)

    @property
    def support(self) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def _recurrence(self, size: int) -> Recurrence:
        return Recurrence(np.zeros(size), np.sqrt(np.arange(1.0, size)))

    def _quantile(self, p: AnyArray) -> AnyArray:
        from scipy.special import ndtri

        return self._from_standard(ndtri(p) if is_concrete(p) else jax.scipy.special.ndtri(p))


def as_variables(name: str, value: Any) -> tuple[Variable, ...]:
    """`value` as a tuple of one or more variables."""
    if not isinstance(value, Sequence) or isinstance(value, str) or not value:
        raise ValueError(
            f"{name} must be a list of one or more random variables, such as "
            f"[Uniform(0, 1), Normal()], got {value!r}"
        )
    for place, variable in enumerate(value):
        if not isinstance(variable, Variable):
            raise ValueError(
                f"{name}[{place}] must be a random variable, such as Uniform(0, 1), "
                f"got {variable!r}"
            )
    return tuple(value)


def from_standard(
    variables: Sequence[Variable], columns: Sequence[Float[AnyArray, " count"]]
) -> Float[AnyArray, "count variables"]:
    """Outcomes in the variables' own units, from a column of standard values for each."""
    columns = [variable._from_standard(z) for variable, z in zip(variables, columns, strict=True)]
    return namespace(columns).stack(columns, axis=1)


def as_parameter(name: str, value: Any) -> Float[Array, ""]:
    """`value` as one finite number."""
    parameter = as_finite(name, value)
    if parameter.ndim:
        raise ValueError(
            f"{name} must be one number, got an array of shape {parameter.shape}. "
            "Make a list with one variable for each entry."
        )
    return parameter


def as_positive(name: str, value: Any) -> Float[Array, ""]:
    """`value` as one positive number."""
    parameter = as_parameter(name, value)
    return require(on_host(parameter) > 0, parameter, f"{name} must be positive")


def as_bounds(low: Any, high: Any) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The ends of an interval that is not empty."""
    low, high = as_parameter("low", low), as_parameter("high", high)
    shown = f" = {float(np.asarray(low)):g}" if is_concrete(low) else ""
    return low, require(on_host(high) > on_host(low), high, f"high must be above low{shown}")


def require(valid: AnyArray, parameter: Array, claim: str) -> Array:
    """`parameter` if it is `valid`. If not, an error, or NaN under a transformation."""
    if not is_concrete(valid):
        return parameter * jnp.where(valid, 1.0, jnp.nan)
    refuse_where(~valid, parameter, claim)
    return parameter
