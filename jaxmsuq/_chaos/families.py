"""The other families of the Wiener-Askey scheme, and variables that are given by samples.

Xiu and Karniadakis, *The Wiener-Askey polynomial chaos for stochastic differential equations*.
Parameters have the names and the order that they have in `numpy.random.Generator`.
"""

import math
from typing import Any, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import as_count, as_finite, is_concrete
from .arrays import AnyArray, namespace, on_host
from .inversion import beta_quantile, gamma_quantile, lattice_quantile
from .recurrence import Recurrence, lanczos
from .variables import Variable, as_bounds, as_parameter, as_positive, require


@final
class Gamma(Variable):
    """Density in proportion to `x^(shape - 1) exp(-x / scale)`, with Laguerre polynomials."""

    shape: Float[Array, ""]
    scale: Float[Array, ""]

    def __init__(self, shape: ArrayLike, scale: ArrayLike = 1.0) -> None:
        self.shape, self.scale = as_positive("shape", shape), as_positive("scale", scale)

    @property
    def mean(self) -> AnyArray:
        return on_host(self.shape) * on_host(self.scale)

    @property
    def std(self) -> AnyArray:
        return on_host(self.shape) ** 0.5 * on_host(self.scale)

    @property
    def support(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _recurrence(self, size: int) -> Recurrence:
        shape, k = on_host(self.shape), np.arange(1.0, size)
        return _standardized(2 * k, k * (k - 1 + shape), shape)

    def _quantile(self, p: AnyArray) -> AnyArray:
        return on_host(self.scale) * gamma_quantile(p, on_host(self.shape))


@final
class Beta(Variable):
    """Density in proportion to `(x - low)^(a - 1) (high - x)^(b - 1)`, with Jacobi polynomials."""

    a: Float[Array, ""]
    b: Float[Array, ""]
    low: Float[Array, ""]
    high: Float[Array, ""]

    def __init__(
        self, a: ArrayLike, b: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = 1.0
    ) -> None:
        self.a, self.b = as_positive("a", a), as_positive("b", b)
        self.low, self.high = as_bounds(low, high)

    @property
    def mean(self) -> AnyArray:
        a, b, low, high = map(on_host, (self.a, self.b, self.low, self.high))
        return low + (high - low) * a / (a + b)

    @property
    def std(self) -> AnyArray:
        low, high = self.support
        return (high - low) * self._unit_variance**0.5

    @property
    def support(self) -> tuple[Any, Any]:
        return on_host(self.low), on_host(self.high)

    def _recurrence(self, size: int) -> Recurrence:
        a, b, k = on_host(self.a), on_host(self.b), np.arange(1.0, size)
        total = a + b
        shifts = 2 * k * (b - a) * (k - 1 + total) / (total * (2 * k - 2 + total) * (2 * k + total))
        # For k = 1 the second factor is 1 whatever the total, though it reads 0/0 at a total of 1.
        safe = total + 2.0 * (k == 1)
        second = (k - 2 + safe) / (2 * k - 3 + safe)
        first = k * (k - 1 + a) * (k - 1 + b) / ((2 * k - 2 + total) ** 2 * (2 * k - 1 + total))
        return _standardized(shifts, first * second, self._unit_variance)

    @property
    def _unit_variance(self) -> AnyArray:
        a, b = on_host(self.a), on_host(self.b)
        return a * b / ((a + b) ** 2 * (a + b + 1))

    def _quantile(self, p: AnyArray) -> AnyArray:
        (low, high), share = self.support, beta_quantile(p, on_host(self.a), on_host(self.b))
        return (1 - share) * low + share * high


@final
class Poisson(Variable):
    """The number of events when `lam` are expected, with Charlier polynomials."""

    lam: Float[Array, ""]

    def __init__(self, lam: ArrayLike) -> None:
        self.lam = as_positive("lam", lam)

    @property
    def mean(self) -> AnyArray:
        return on_host(self.lam)

    @property
    def std(self) -> AnyArray:
        return on_host(self.lam) ** 0.5

    @property
    def support(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _recurrence(self, size: int) -> Recurrence:
        lam, k = on_host(self.lam), np.arange(1.0, size)
        return _standardized(k, k * lam, lam)

    def _quantile(self, p: AnyArray) -> AnyArray:
        return lattice_quantile("poisson", self.support, p, self.lam)


@final
class Binomial(Variable):
    """The successes in `n` trials of probability `p`, with Krawtchouk polynomials."""

    n: int = eqx.field(static=True)
    p: Float[Array, ""]

    def __init__(self, n: int, p: ArrayLike) -> None:
        self.n, self.p = as_count("n", n), _as_probability(p)

    @property
    def mean(self) -> AnyArray:
        return self.n * on_host(self.p)

    @property
    def std(self) -> AnyArray:
        return (self.mean * (1 - on_host(self.p))) ** 0.5

    @property
    def support(self) -> tuple[Any, Any]:
        return 0.0, float(self.n)

    @property
    def max_points(self) -> int:
        return self.n + 1

    def _recurrence(self, size: int) -> Recurrence:
        p, k = on_host(self.p), np.arange(1.0, size)
        return _standardized(k * (1 - 2 * p), k * (self.n + 1 - k) * p * (1 - p), self.std**2)

    def _quantile(self, p: AnyArray) -> AnyArray:
        return lattice_quantile("binom", self.support, p, float(self.n), self.p)


@final
class NegativeBinomial(Variable):
    """The failures before the `n`-th success of probability `p`, with Meixner polynomials.

    `n` may be any positive number.
    """

    n: Float[Array, ""]
    p: Float[Array, ""]

    def __init__(self, n: ArrayLike, p: ArrayLike) -> None:
        self.n, self.p = as_positive("n", n), _as_probability(p)

    @property
    def mean(self) -> AnyArray:
        return on_host(self.n) * (1 - on_host(self.p)) / on_host(self.p)

    @property
    def std(self) -> AnyArray:
        return (self.mean / on_host(self.p)) ** 0.5

    @property
    def support(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _recurrence(self, size: int) -> Recurrence:
        n, p, k = on_host(self.n), on_host(self.p), np.arange(1.0, size)
        return _standardized(k * (2 - p) / p, k * (k - 1 + n) * (1 - p) / p**2, self.std**2)

    def _quantile(self, p: AnyArray) -> AnyArray:
        return lattice_quantile("nbinom", self.support, p, self.n, self.p)


@final
class Hypergeometric(Variable):
    """The good items among `nsample` drawn from `ngood` and `nbad`, with Hahn polynomials.

    SciPy's `hypergeom(M, n, N)` is `Hypergeometric(n, M - n, N)`.
    """

    ngood: int = eqx.field(static=True)
    nbad: int = eqx.field(static=True)
    nsample: int = eqx.field(static=True)

    def __init__(self, ngood: int, nbad: int, nsample: int) -> None:
        self.ngood, self.nbad = as_count("ngood", ngood), as_count("nbad", nbad)
        self.nsample = as_count("nsample", nsample)
        if self.nsample >= self.ngood + self.nbad:
            raise ValueError(
                f"nsample must be below ngood + nbad = {self.ngood + self.nbad}, got {nsample}"
            )

    @property
    def mean(self) -> AnyArray:
        return np.asarray(self.nsample * self.ngood / (self.ngood + self.nbad))

    @property
    def std(self) -> AnyArray:
        total = self.ngood + self.nbad
        return np.sqrt(self.mean * (self.nbad * (total - self.nsample) / (total * (total - 1))))

    @property
    def support(self) -> tuple[Any, Any]:
        return float(max(0, self.nsample - self.nbad)), float(min(self.ngood, self.nsample))

    @property
    def max_points(self) -> int:
        low, high = self.support
        return int(high - low) + 1

    def _recurrence(self, size: int) -> Recurrence:
        """From Hahn's `x Q_k = -A_k Q_(k+1) + (A_k + C_k) Q_k - C_k Q_(k-1)`."""
        good, bad, drawn = self.ngood, self.nbad, self.nsample
        total, k = good + bad, np.arange(float(size))
        # With half of a balanced urn drawn, the last A is zero, though it reads 0/0.
        ahead = (total + 1 - k) * (good - k) * (drawn - k)
        ahead /= (total + 1 - 2 * k) * np.maximum(total - 2 * k, 1)
        behind = k * (total - drawn + 1 - k) * (bad + 1 - k)
        behind /= (total + 2 - 2 * k) * (total + 1 - 2 * k)
        return _standardized((ahead + behind)[1:] - ahead[0], ahead[:-1] * behind[1:], self.std**2)

    def _quantile(self, p: AnyArray) -> AnyArray:
        counts = map(float, (self.ngood + self.nbad, self.ngood, self.nsample))
        return lattice_quantile("hypergeom", self.support, p, *counts)


@final
class Empirical(Variable):
    """Each of `samples` with equal probability, with the polynomials that are orthonormal on them.

    Samples that are traced when the variable is made are taken to be distinct.
    """

    samples: Float[Array, " samples"]
    _distinct: int = eqx.field(static=True)

    def __init__(self, samples: ArrayLike) -> None:
        self.samples = as_finite("samples", samples)
        if self.samples.ndim != 1:
            raise ValueError(f"samples must have one axis, got shape {self.samples.shape}")
        values = on_host(self.samples)
        self._distinct = len(np.unique(values) if is_concrete(values) else values)
        if self._distinct < 2:
            raise ValueError(f"samples must have two or more distinct values, got {self._distinct}")

    @property
    def mean(self) -> AnyArray:
        return on_host(self.samples).mean(axis=-1)

    @property
    def std(self) -> AnyArray:
        return on_host(self.samples).std(axis=-1)

    @property
    def support(self) -> tuple[Any, Any]:
        return on_host(self.samples).min(axis=-1), on_host(self.samples).max(axis=-1)

    @property
    def max_points(self) -> int:
        return self._distinct

    def _recurrence(self, size: int) -> Recurrence:
        return lanczos((on_host(self.samples) - self.mean) / self.std, size)

    def _quantile(self, p: AnyArray) -> AnyArray:
        xp, count = namespace(self, p), len(self.samples)
        ordered = namespace(self).sort(on_host(self.samples))
        places = xp.searchsorted(np.arange(1, count) / count, p)
        return xp.asarray(ordered)[places]


def _standardized(shifts: AnyArray, squares: AnyArray, variance: AnyArray) -> Recurrence:
    """From the monic recurrence `x P_k = P_(k+1) + (mean + shift_k) P_k + square_k P_(k-1)`.

    Both arrays start at `k = 1`. Giving shifts avoids subtracting a large mean.
    """
    diagonal = shifts / variance**0.5
    diagonal = namespace(diagonal).concatenate([np.zeros(1), diagonal])
    return Recurrence(diagonal, (squares / variance) ** 0.5)


def _as_probability(value: ArrayLike) -> Array:
    p = as_parameter("p", value)
    return require((on_host(p) > 0) & (on_host(p) < 1), p, "p must be strictly between 0 and 1")
