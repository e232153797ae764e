"""Minimizing a loss with optax."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._checks import as_count, as_tolerance, runs_eagerly
from .._errors import AccuracyWarning
from .._linalg.threads import one_blas_thread
from .._progress import progress_bar
from ._parameters import Coordinates, Objective, Vector

_PATIENCE = 3
"""The steps over which the loss must stay level."""
_NAN_ADVICE = (
    "A solve gives NaN when it fails or its coefficient is not positive, so mark such parameters "
    "as positive, or give them priors."
)


class History(NamedTuple):
    """One entry for the start, and one for each step. Both include the priors."""

    loss: Float[np.ndarray, " steps"]
    gradient_norm: Float[np.ndarray, " steps"]


@final
class Fit(eqx.Module):
    """The result of `fit`.

    Attributes:
        parameters: The pytree at the last step whose loss and gradient were finite.
        converged: Whether the stopping rule was met.
        reason: Why the fit stopped.
        history: The loss and the norm of its gradient at every step.
    """

    parameters: PyTree
    converged: bool
    reason: str
    history: History = eqx.field(repr=False)
    _objective: Objective = eqx.field(repr=False)
    _vector: Vector = eqx.field(repr=False)

    @property
    def loss(self) -> float:
        """The loss at `parameters`, with the priors."""
        return float(self.history.loss[-1])


def fit(
    loss: Callable[..., ArrayLike],
    parameters: PyTree,
    args: Sequence[Any] = (),
    *,
    optimizer: optax.GradientTransformation | None = None,
    tol: float = 1e-6,
    max_steps: int = 500,
) -> Fit:
    """Minimize `loss(parameters, *args)`, plus the negative log-density of any priors.

    If `loss` is a negative log-likelihood, such as half the sum of squared residuals over the
    noise's variance, the result is the mode of the posterior. The loop runs on the host. A fit that
    does not converge returns its last good parameters, and warns.

    Args:
        loss: Returns one number. It is compiled once, together with its gradient.
        parameters: The first guess: any pytree. Its floats, float arrays and `Parameter`s are
            fitted, and everything else stays as it is.
        args: Further arguments of `loss`. Pass data and models here, and they are not compiled in.
        optimizer: Any optax optimizer. The default is `optax.lbfgs`, with its line search.
        tol: Stop when the gradient has shrunk by this factor, or when three steps change the loss
            by less than `tol²` of itself.
        max_steps: Stop after this many steps.
    """
    if not callable(loss):
        raise ValueError(f"loss must be a function of the parameters, got {loss!r}")
    if not isinstance(args, tuple | list):
        raise ValueError(f"args must be a tuple, such as (data,), got a {type(args).__name__}")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be one such as optax.adam(0.1), got {optimizer!r}")
    if not runs_eagerly(parameters, args):
        raise ValueError("fit decides on the host when to stop, so call it outside jit and vmap")
    tol, max_steps = as_tolerance("tol", tol), as_count("max_steps", max_steps)
    objective = Objective(loss, tuple(args), Coordinates(parameters))
    with one_blas_thread():
        end = _descend(objective, optimizer or optax.lbfgs(memory_size=20), tol, max_steps)
    vector, rows, (converged, reason) = end
    if not converged:
        warnings.warn(f"The fit did not converge. {reason}", AccuracyWarning, stacklevel=2)
    history = History(*np.transpose(rows))
    return Fit(objective.coordinates(vector), converged, reason, history, objective, vector)


class _Evaluator:
    """The objective for an optimizer that runs op by op.

    A line search that is compiled holds several copies of the loss, and an offline stage takes
    long to compile. So only the loss is compiled, once, and the optimizer runs around it.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, self._at, self.failures = objective, None, 0
        self.value = jax.custom_vjp(lambda vector: self(vector)[0])
        self.value.defvjp(self.__call__, lambda gradient, weight: (weight * gradient,))

    def __call__(self, vector: Any) -> tuple[Array, Array]:
        if self._at is None or not np.array_equal(vector, self._at):
            with jax.disable_jit(False):
                self._at, self._last = vector, _value_and_gradient(vector, self._objective)
            self.failures += not _is_finite(self._last)
        return self._last


@eqx.filter_jit
def _value_and_gradient(vector: Vector, objective: Objective) -> tuple[Array, Vector]:
    return jax.value_and_grad(objective)(vector)


def _is_finite(pair: tuple[Array, Array]) -> bool:
    return all(np.isfinite(np.asarray(part)).all() for part in pair)


Verdict = tuple[bool, str]
Row = tuple[float, float]


def _descend(
    objective: Objective, optimizer: optax.GradientTransformation, tol: float, max_steps: int
) -> tuple[Vector, list[Row], Verdict]:
    evaluate, vector = _Evaluator(objective), objective.coordinates.start
    value, gradient = evaluate(vector)
    if evaluate.failures:
        what = "gradient of the loss" if np.isfinite(value) else "loss"
        raise ValueError(f"the {what} is not finite at the starting parameters. {_NAN_ADVICE}")
    optimizer, failures = optax.with_extra_args_support(optimizer), [0]
    state, rows = optimizer.init(vector), [(float(value), float(np.linalg.norm(gradient)))]
    with progress_bar("Fitting", "steps", max_steps) as bar:
        while not (verdict := _judge(rows, failures, tol, max_steps)):
            with jax.disable_jit():
                known = {"value": value, "grad": gradient, "value_fn": evaluate.value}
                change, state = optimizer.update(gradient, state, vector, **known)
            value, gradient = evaluate(vector + change)
            if not _is_finite((value, gradient)):
                return vector, rows, _turned_nan(len(rows))
            vector += change
            rows.append((float(value), float(np.linalg.norm(gradient))))
            failures.append(evaluate.failures)
            bar.set_postfix_str(f"loss {rows[-1][0]:.6g}", refresh=False)
            bar.update()
    return vector, rows, verdict


def _judge(rows: list[Row], failures: list[int], tol: float, max_steps: int) -> Verdict | None:
    """Whether to stop. `failures` counts the evaluations up to each step that were not finite."""
    steps, first, last = len(rows) - 1, rows[0][1], rows[-1][1]
    if last <= tol * first:
        return True, f"The gradient shrank by {tol:g} in {steps} steps."
    share, recent = f"{last / first:.1e} of its first size", np.array(rows[-_PATIENCE - 1 :])[:, 0]
    if steps >= _PATIENCE and np.ptp(recent) <= tol**2 * abs(recent[-1]):
        if failures[-1] > failures[-1 - _PATIENCE]:
            return _turned_nan(steps)
        return True, f"The loss is level after {steps} steps, with the gradient at {share}."
    if steps == max_steps:
        return False, f"After max_steps={steps} the gradient is {share}. Raise max_steps or tol."
    return None


def _turned_nan(step: int) -> Verdict:
    return False, (
        f"The loss or its gradient turned NaN or infinite in step {step}, so these are the last "
        f"good parameters. {_NAN_ADVICE}"
    )
