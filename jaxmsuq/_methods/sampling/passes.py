"""Passes over the samples, a batch at a time. Only `all_values` grows with their number."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.variables import Variable
from ..._linalg.batching import map_in_batches, step_size
from ..._linalg.devices import across_devices
from ..._linalg.loops import fold, map_with_progress
from ..._linalg.memory import require_memory
from ..._problem.outcomes import OutcomeSolver
from ..._problem.solution import SobolIndices
from .sequence import GROUPS, Points, to_outcomes


@final
class Sampler(eqx.Module):
    """Everything needed to compute any sample again."""

    solver: OutcomeSolver
    variables: tuple[Variable, ...]
    points: Points

    def outcomes(self, index: Array) -> Float[Array, "batch variables"]:
        return to_outcomes(self.variables, self.points(index, len(self.variables)))

    def values(self, index: Array) -> Float[Array, "batch *shape"]:
        solve = jax.checkpoint(jax.vmap(OutcomeSolver.__call__, (None, 0)))
        return across_devices(solve, self.solver, self.outcomes(index))


class Moments(NamedTuple):
    mean: Array
    variance: Array
    mean_variance: Array
    """The squared standard error of the mean."""
    variance_variance: Array
    """The same for the variance."""


def moments(sampler: Sampler) -> Moments:
    """The mean, the unbiased variance and their standard errors."""
    shape = sampler.solver.shape
    start = (
        jnp.zeros(shape),
        jnp.zeros((2, GROUPS, *shape) if sampler.points.sobol else (4, 1, *shape)),
    )
    return _finish_moments(sampler.points, *_sweep(_values, _add_powers, start, sampler, None))


def exceedance(sampler: Sampler, thresholds: Array) -> Array:
    """The share of samples above thresholds, whose last axes have the quantity's shape."""
    counts = _sweep(_exceedances, _add, jnp.zeros(thresholds.shape), sampler, thresholds)
    return counts / sampler.points.count


def all_values(sampler: Sampler) -> Float[Array, "samples *shape"]:
    count = sampler.points.count
    remedy = "Observe a quantity instead of the field, or use exceedance(), which keeps no samples."
    require_memory(
        3 * count * math.prod(sampler.solver.shape), f"Keeping {count:,} samples", remedy
    )
    return map_with_progress(_value, sampler, np.arange(count), sampler.solver.floats, "Sampling")


def sobol_indices(sampler: Sampler, mean: Array) -> SobolIndices:
    """By the estimators of Saltelli and of Jansen, at `variables + 2` solves for each sample."""
    sums = [jnp.zeros((*rows, *mean.shape)) for rows in [(len(sampler.variables),)] * 2 + [()]]
    first, total, variance = _sweep(
        _swaps, _add, tuple(sums), sampler, mean, len(sampler.variables) + 2
    )
    divisor = jnp.where(variance == 0, 1.0, variance)[None]
    return SobolIndices(first / divisor, total / divisor)


def _sweep(
    measure: Callable[..., Any],
    add: Callable[[Any, Any], Any],
    start: Any,
    sampler: Sampler,
    data: Any,
    solves: int = 1,
) -> Any:
    count, floats = sampler.points.count, sampler.solver.floats
    size = step_size(count, solves * floats)
    job, firsts = (measure, sampler, data, size), np.arange(0, count, size)
    return fold(_measure_batch, add, start, job, firsts, size * floats, "Sampling")


def _measure_batch(job: tuple[Callable[..., Any], Sampler, Any, int], first: Array) -> Any:
    measure, sampler, data, size = job
    index, count = first + jnp.arange(size), sampler.points.count
    return measure(sampler, data, jnp.minimum(index, count - 1), (index < count).astype(float))


def _add(total: Any, part: Any) -> Any:
    return jax.tree.map(jnp.add, total, part)


def _value(sampler: Sampler, index: Array) -> Array:
    return sampler.values(index[None])[0]


def _values(sampler: Sampler, _: None, index: Array, counted: Array) -> tuple[Array, ...]:
    return index, counted, sampler.values(index)


def _add_powers(total: tuple[Array, Array], batch: tuple[Array, ...]) -> tuple[Array, Array]:
    """Sum powers of the differences from the first sample, so that a large mean costs no digits."""
    (shift, sums), (index, counted, values) = total, batch
    shift = jnp.where(index[0] == 0, jax.lax.stop_gradient(values[0]), shift)
    powers, groups = sums.shape[:2]
    members = (index[None] % groups == jnp.arange(groups)[:, None]) * counted[None]
    parts = [jnp.tensordot(members, (values - shift[None]) ** (p + 1), 1) for p in range(powers)]
    return shift, sums + jnp.stack(parts)


@jax.jit
def _finish_moments(points: Points, shift: Array, sums: Array) -> Moments:
    count = points.count
    offset, second, *higher = sums.sum(axis=1) / count
    spread = jnp.maximum(second - offset**2, 0.0)
    if points.sobol:
        sizes = np.array([len(range(group, count, GROUPS)) for group in range(GROUPS)])
        sizes = sizes.reshape(-1, *(1,) * offset.ndim)
        firsts = sums[0] / sizes - offset[None]
        seconds = (sums[1] - 2 * offset[None] * sums[0]) / sizes + (offset**2 - spread)[None]
        errors = [(sizes * x**2).sum(axis=0) / (count * (GROUPS - 1)) for x in (firsts, seconds)]
    else:
        fourth = higher[1] - 4 * offset * higher[0] + 6 * offset**2 * second - 3 * offset**4
        errors = [x / (count - 1) for x in (spread, jnp.maximum(fourth - spread**2, 0.0))]
    # The spread about the sample mean lacks the variance of that mean.
    return Moments(shift + offset, spread + errors[0], *errors)


def _exceedances(sampler: Sampler, thresholds: Array, index: Array, counted: Array) -> Array:
    above = jax.vmap(lambda values: jnp.broadcast_to(values, thresholds.shape) > thresholds)
    return jnp.tensordot(counted, above(sampler.values(index)).astype(float), 1)


def _swaps(sampler: Sampler, mean: Array, index: Array, counted: Array) -> tuple[Array, ...]:
    """Solve at two outcomes, and at the first with each variable taken from the second."""
    count = len(sampler.variables)
    ours, theirs = jnp.split(
        to_outcomes(2 * sampler.variables, sampler.points(index, 2 * count)), 2, 1
    )
    swapped = np.vstack([np.zeros(count), np.ones(count), np.eye(count)]).astype(bool)
    outcomes = jnp.where(swapped[None], theirs[:, None], ours[:, None])
    floats = sampler.solver.floats
    values = map_in_batches(
        lambda xi: sampler.solver(xi) - mean, outcomes.reshape(-1, count), floats
    )
    values = values.reshape(len(index), count + 2, *mean.shape)
    changes = values[:, 2:] - values[:, :1]
    parts = (values[:, 1:2] * changes, changes**2 / 2, (values[:, 0] ** 2 + values[:, 1] ** 2) / 2)
    return tuple(jnp.tensordot(counted, part, 1) for part in parts)
