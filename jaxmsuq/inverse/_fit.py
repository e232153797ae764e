"""Minimizing a loss with optax."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import ArrayLike, Float, PyTree

from .._checks import as_count, as_tolerance, runs_eagerly
from .._errors import AccuracyWarning
from .._linalg.threads import one_blas_thread
from .._progress import progress_bar
from ._parameters import Coordinates, Objective, Vector
from ._steps import Point, evaluate, lbfgs_steps, optax_steps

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
    max_iterations: int = 500,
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
        optimizer: Any optax optimizer. The default is L-BFGS with a line search.
        tol: Stop when the gradient has shrunk by this factor, or when three steps change the loss
            by less than `tol²` of itself.
        max_iterations: Stop after this many steps.
    """
    if not callable(loss):
        raise ValueError(f"loss must be a function of the parameters, got {loss!r}")
    if not isinstance(args, tuple | list):
        raise ValueError(f"args must be a tuple, such as (data,), got a {type(args).__name__}")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be one such as optax.adam(0.1), got {optimizer!r}")
    if not runs_eagerly(parameters, args):
        raise ValueError("fit decides on the host when to stop, so call it outside jit and vmap")
    tol, max_iterations = as_tolerance("tol", tol), as_count("max_iterations", max_iterations)
    objective = Objective(loss, tuple(args), Coordinates(parameters))
    with one_blas_thread():
        start = evaluate(objective, objective.coordinates.start)
        if not start.finite:
            what = "gradient of the loss" if np.isfinite(start.value) else "loss"
            raise ValueError(f"the {what} is not finite at the starting parameters. {_NAN_ADVICE}")
        if optimizer is None:
            steps = lbfgs_steps(objective, start)
        else:
            steps = optax_steps(objective, start, optimizer)
        end, rows, (converged, reason) = _follow(start, steps, tol, max_iterations)
    if not converged:
        warnings.warn(f"The fit did not converge. {reason}", AccuracyWarning, stacklevel=2)
    vector, history = jax.device_put(end.vector), History(*np.transpose(rows)[:2])
    return Fit(objective.coordinates(vector), converged, reason, history, objective, vector)


Verdict = tuple[bool, str]
Row = tuple[float, float, bool]
"""A step's loss, the norm of its gradient, and whether it was blocked."""


def _follow(
    point: Point, steps: Iterator[Point], tol: float, max_iterations: int
) -> tuple[Point, list[Row], Verdict]:
    rows = [_row(point)]
    with progress_bar("Fitting", "steps", max_iterations) as bar:
        while not (verdict := _judge(rows, tol, max_iterations)):
            if not (following := next(steps)).finite:
                return point, rows, _turned_nan(len(rows))
            point = following
            rows.append(_row(point))
            bar.set_postfix_str(f"loss {point.value:.6g}", refresh=False)
            bar.update()
    return point, rows, verdict


def _row(point: Point) -> Row:
    return point.value, float(np.linalg.norm(point.gradient)), point.blocked


def _judge(rows: list[Row], tol: float, max_iterations: int) -> Verdict | None:
    """Whether to stop, and why."""
    steps, first, last = len(rows) - 1, rows[0][1], rows[-1][1]
    if last <= tol * first:
        return True, f"The gradient shrank by {tol:g} in {steps} steps."
    losses, _, blocked = np.transpose(rows[-_PATIENCE - 1 :])
    share = f"{last / first:.1e} of its first size"
    if steps >= _PATIENCE and np.ptp(losses) <= tol**2 * abs(losses[-1]):
        if blocked.any():
            return _turned_nan(steps)
        return True, f"The loss is level after {steps} steps, with the gradient at {share}."
    if steps == max_iterations:
        return (
            False,
            f"After max_iterations={steps} the gradient is {share}. Raise max_iterations or tol.",
        )
    return None


def _turned_nan(step: int) -> Verdict:
    return False, (
        f"The loss or its gradient turned NaN or infinite in step {step}, so these are the last "
        f"good parameters. {_NAN_ADVICE}"
    )
