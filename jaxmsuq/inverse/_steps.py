"""One step of an optimizer.

optax's own line searches are compiled with several copies of the loss inside, and an offline stage
takes long to compile. So the default takes only its direction from optax, and searches on the host.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array

from ._parameters import Objective

_LBFGS = optax.scale_by_lbfgs(memory_size=50)
_DECREASE, _CURVATURE = 1e-4, 0.9
"""The constants of Wolfe's conditions."""
_TRIALS = 60


class Point(NamedTuple):
    """The objective at some coordinates."""

    vector: np.ndarray
    value: float
    gradient: np.ndarray
    blocked: bool = False
    """Whether the step to here was cut short by a value or a gradient that is not finite."""

    @property
    def finite(self) -> bool:
        return math.isfinite(self.value) and bool(np.isfinite(self.gradient).all())


def evaluate(objective: Objective, vector: Any) -> Point:
    vector = np.asarray(vector)
    value, gradient = _value_and_gradient(objective, vector)
    return Point(vector, float(value), np.asarray(gradient))


def optax_steps(
    objective: Objective, point: Point, optimizer: optax.GradientTransformation
) -> Iterator[Point]:
    """The points that any optimizer visits."""
    update, state = optax.with_extra_args_support(optimizer).update, optimizer.init(point.vector)

    @eqx.filter_jit
    def step(objective: Objective, state: Any, vector: Any, value: Any, gradient: Any) -> Any:
        return update(gradient, state, vector, value=value, grad=gradient, value_fn=objective)

    while True:
        change, state = step(objective, state, *map(np.asarray, point[:3]))
        point = evaluate(objective, point.vector + np.asarray(change))
        yield point


def lbfgs_steps(objective: Objective, point: Point) -> Iterator[Point]:
    """The points that L-BFGS visits. Where no step lowers the loss, it stays and starts afresh."""
    state = fresh = _LBFGS.init(point.vector)
    while True:
        ascent, state = _lbfgs_update(point.gradient, state, point.vector)
        reached = _search(objective, point, -np.asarray(ascent))
        state, point = fresh if reached.value == point.value else state, reached
        yield point


def _search(objective: Objective, start: Point, direction: np.ndarray) -> Point:
    """A point that meets the weak Wolfe conditions or, failing that, the lowest one found."""
    slope, best, blocked = float(start.gradient @ direction), start, False
    short, long, length = 0.0, math.inf, 1.0
    for _ in range(_TRIALS if slope < 0 else 0):
        trial = evaluate(objective, start.vector + length * direction)
        if trial.finite and trial.value <= start.value + _DECREASE * length * slope:
            if trial.gradient @ direction >= _CURVATURE * slope:
                return trial
            short, best = length, trial
        else:
            long, blocked = length, blocked or not trial.finite
        if (short - long) * slope <= np.finfo(float).eps * abs(start.value):
            break
        length = 4 * short if math.isinf(long) else short + (long - short) / 3
    return best._replace(blocked=blocked)


_lbfgs_update = jax.jit(_LBFGS.update)


@eqx.filter_jit
def _value_and_gradient(objective: Objective, vector: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(objective)(vector)
