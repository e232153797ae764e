"""Covariance functions as users write them: calling, checking and measuring them."""

import functools
import hashlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._checks import is_concrete
from .matern import Matern, require_axes

_CONVENTION = (
    "It is called as covariance(x, y) on two points, each an array of shape ({dimension},), must "
    "return one real number, and must be written with jax.numpy (not numpy, math or `if`), as in "
    "`lambda x, y: jnp.exp(-jnp.linalg.norm(x - y))`."
)
_ROUNDING = 1e-7  # Relative. A distance computed as sqrt(x² + y² - 2 x y) is no better.
_LAGS = 0.5 * 2.0 ** np.arange(-24, 0.5, 0.5)


@final
class Kernel(eqx.Module):
    """A covariance on a box, as a function of two points of the unit box."""

    covariance: Callable[[Array, Array], Any]
    origin: Float[Array, " dimension"]
    size: Float[Array, " dimension"]
    # Changes with the values that the function reads from outside, so stale code is never reused.
    fingerprint: Hashable = eqx.field(static=True)

    def __call__(self, x: Float[Array, " dimension"], y: Float[Array, " dimension"]) -> Array:
        return self._between(self.origin + self.size * x, self.origin + self.size * y)

    def at_lag(self, lag: Float[Array, " dimension"]) -> Array:
        """The value of a stationary covariance, with no rounding from a distant origin."""
        return self._between(self.size * lag, jnp.zeros_like(lag))

    def variance(self, x: Float[Array, " dimension"]) -> Array:
        """`c(x, x)`. Its derivative is taken just beside, as that of `norm(x - y)` is NaN at 0."""
        if isinstance(self.covariance, Matern):
            return self.covariance.sigma**2
        beside = self(x, x + 1e-14 * (1 + jnp.abs(self.origin) / self.size))
        return jax.lax.stop_gradient(self(x, x) - beside) + beside

    def _between(self, x: Array, y: Array) -> Array:
        return jnp.asarray(self.covariance(x, y), jnp.float64).reshape(())


class Survey(NamedTuple):
    """What samples of a covariance show. Defects are relative to the largest sample."""

    samples: Float[Array, "points points"]
    asymmetry: Float[Array, "points points"]
    drift: Float[Array, "points points"]
    least_eigenvalue: Float[Array, ""]
    lengths: Float[Array, " dimension"]
    passed: Bool[Array, ""]


def as_kernel(covariance: Any, origin: tuple[float, ...], size: tuple[float, ...]) -> Kernel:
    """`covariance` on a box, once it is known to follow the calling convention."""
    box = np.array(origin), np.array(size)
    if isinstance(covariance, Matern):
        require_axes(covariance, len(size))
        return Kernel(covariance, *box, None)  # type: ignore[arg-type]
    if not callable(covariance) or isinstance(covariance, type):
        raise ValueError(
            f"covariance must be a Matern(...) or a function of two points, got {covariance!r}"
        )
    fingerprint = _fingerprint(_trace(covariance, len(size)))
    if not isinstance(covariance, eqx.Module | Hashable):
        covariance = functools.partial(covariance)
    return Kernel(covariance, *box, fingerprint)  # type: ignore[arg-type]


def known(value: Any) -> np.ndarray | None:
    """The value on the host, if it has one: outside `jit` and `vmap`, also under `grad`."""
    if not is_concrete(value):
        value = jax.lax.stop_gradient(value)
    return np.asarray(value) if is_concrete(value) else None


def on_tensor_grid(function: Callable[[Array], Array], lines: list[Any]) -> Array:
    """A function of one point, at all combinations of the coordinates in `lines`."""

    def mapped(*coordinates: Array) -> Array:
        return function(jnp.stack(coordinates))

    for axis in reversed(range(len(lines))):
        mapped = jax.vmap(mapped, tuple(0 if k == axis else None for k in range(len(lines))))
    return mapped(*lines)


def examine(kernel: Kernel, stationary: bool) -> tuple[np.ndarray | None, Any]:
    """The correlation lengths as shares of the box, if known, and whether all checks passed.

    Raises `ValueError` for a defect that is known on the host.
    """
    if isinstance(kernel.covariance, Matern):
        length = known(kernel.covariance.length)
        for name, value in (("sigma", known(kernel.covariance.sigma)), ("length", length)):
            if value is not None and not np.all((value > 0) & np.isfinite(value)):
                raise ValueError(f"{name} must be positive and finite, got {value}")
        return None if length is None else length / np.asarray(kernel.size), np.array(True)
    survey = _survey(kernel, stationary)
    if not is_concrete(survey) and is_concrete(kernel) and isinstance(kernel.fingerprint, bytes):
        with jax.ensure_compile_time_eval():  # Inside `jit`, but nothing that it reads is traced.
            survey = _survey(kernel, stationary)
    if known(survey.passed) is not None:
        places = np.asarray(kernel.origin) + np.asarray(kernel.size) * _sample_points(
            len(kernel.size)
        )
        _refuse_defects(jax.tree.map(known, survey), places)
    return known(survey.lengths), survey.passed


def _trace(covariance: Callable[..., Any], dimension: int) -> Any:
    """The function's program, traced afresh. Its own arrays are arguments of the program."""
    arrays, rest = eqx.partition(covariance, eqx.is_array)
    point = jax.ShapeDtypeStruct((dimension,), jnp.float64)
    convention = _CONVENTION.format(dimension=dimension)
    try:
        program = jax.make_jaxpr(lambda own, x, y: jnp.asarray(eqx.combine(own, rest)(x, y)))(
            arrays, point, point
        )
    except (TypeError, ValueError, IndexError) as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise ValueError(f"covariance could not be evaluated ({reason}). {convention}") from error
    (result,) = program.out_avals
    if result.size != 1 or jnp.issubdtype(result.dtype, jnp.complexfloating):
        raise ValueError(
            f"covariance returned {result.dtype} of shape {result.shape}. {convention}"
        )
    return program


def _fingerprint(program: Any) -> Hashable:
    """A digest of the program and its constants, or a unique object if any of them is traced."""
    if not is_concrete(program.consts):
        return object()
    digest = hashlib.sha256(str(program).encode())
    for constant in program.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.digest()


def _sample_points(dimension: int) -> Float[np.ndarray, "points dimension"]:
    """Evenly scattered points in the unit box, and in nested smaller boxes for short lengths."""
    scattered = (np.arange(1, 257)[:, None] * np.sqrt([2, 3, 5])[:dimension]) % 1
    widths = np.repeat([1, 1, 1 / 8, 1 / 64], 64)[:, None]
    return 0.5 + widths * (scattered - 0.5)


@eqx.filter_jit
def _survey(kernel: Kernel, stationary: bool) -> Survey:
    points = jnp.asarray(_sample_points(len(kernel.size)))

    def on_pairs(function: Callable[[Array, Array], Array]) -> Array:
        values = jax.vmap(jax.vmap(function, (None, 0)), (0, None))(points, points)
        return jax.lax.stop_gradient(values)

    samples = on_pairs(kernel)
    by_lag = on_pairs(lambda x, y: kernel.at_lag(jnp.abs(x - y))) if stationary else samples
    scale = jnp.max(jnp.abs(samples))
    asymmetry, drift = jnp.abs(samples - samples.T) / scale, jnp.abs(samples - by_lag) / scale
    eigenvalues = jnp.linalg.eigvalsh(jnp.nan_to_num(samples / scale))
    least = eigenvalues[0] / jnp.max(jnp.abs(eigenvalues))
    passed = jnp.all((asymmetry <= _ROUNDING) & (drift <= _ROUNDING)) & (least >= -_ROUNDING)
    return Survey(samples, asymmetry, drift, least, _lengths(kernel, points[:15]), passed)


def _lengths(kernel: Kernel, starts: Float[Array, "starts dimension"]) -> Array:
    """The length of an exponential that decays alike along each axis, at a typical start."""

    def correlation(x: Array, axis: Array, lag: Array) -> Array:
        y = x + axis * jnp.where(x < 0.5, lag, -lag)
        return kernel(x, y) / (jnp.sqrt(kernel(x, x)) * jnp.sqrt(kernel(y, y)))

    def length(x: Array, axis: Array) -> Array:
        profile = jax.vmap(correlation, (None, None, 0))(x, axis, jnp.asarray(_LAGS))
        decay = -jnp.log(profile / profile[0])  # The division takes out any white noise.
        estimates = _LAGS / jnp.clip(decay, 1e-6, 1)
        fallen = ~(decay < 1)
        return estimates[jnp.where(fallen.any(), jnp.argmax(fallen), len(_LAGS) - 1)]

    axes = jnp.asarray(np.eye(starts.shape[1]))
    lengths = jax.vmap(jax.vmap(length, (None, 0)), (0, None))(starts, axes)
    return jax.lax.stop_gradient(
        jnp.sort(jnp.nan_to_num(lengths, nan=1.0), axis=0)[len(starts) // 3]
    )


def _refuse_defects(survey: Any, points: np.ndarray) -> None:
    def sample(i: int, j: int) -> str:
        x, y = (", ".join(f"{entry:.6g}" for entry in points[k]) for k in (i, j))
        return f"covariance([{x}], [{y}]) = {survey.samples[i, j]:.8g}"

    def worst(defect: np.ndarray) -> tuple[int, int]:
        return divmod(int(np.argmax(defect)), len(points))

    if not np.isfinite(survey.samples).all():
        raise ValueError(
            f"covariance must be finite, got {sample(*worst(~np.isfinite(survey.samples)))}"
        )
    if not survey.samples.any():
        raise ValueError(f"covariance must not be zero everywhere, got {sample(0, 0)}")
    if survey.asymmetry.max() > _ROUNDING:
        i, j = worst(survey.asymmetry)
        raise ValueError(f"covariance is not symmetric: {sample(i, j)}, but {sample(j, i)}")
    if survey.least_eigenvalue < -_ROUNDING:
        raise ValueError(
            f"covariance is not positive semi-definite: its matrix at {len(points)} points of the "
            f"box has an eigenvalue of {survey.least_eigenvalue:.2g} times the largest in size"
        )
    if not survey.passed:
        raise ValueError(
            "stationary=True needs a covariance that depends only on the distance along each axis, "
            f"and {sample(*worst(survey.drift))} differs from its value at the same distances "
            "elsewhere. Leave stationary out"
        )
