"""Where in the medium a statistic is decided."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import is_concrete
from .._errors import ConvergenceError
from .._fem.grid import cell_volume
from .._methods.dispatch import build_model
from .._problem.diffusion import Diffusion
from .._problem.model import Method
from .._problem.quantities import Quantity
from .._problem.solution import Solution
from .._problem.sources import SourceLike


def sensitivity(
    statistic: Callable[[Solution], ArrayLike],
    problem: Diffusion,
    source: SourceLike = 0.0,
    method: Method | None = None,
    quantity: Quantity | None = None,
) -> Float[Array, "*cells"]:
    """A cell array `s` that tells how a statistic answers to a relative change of the coefficient.

    Multiplying every outcome of the coefficient by `1 + d(x)` changes the statistic by the
    integral of `s d`, to first order. So `s` does not depend on the size of the cells.

    Args:
        statistic: Takes the solution to one number, such as `lambda u: u.std[0]`.
        problem: The problem, with any kind of coefficient.
        source: As for `solve`.
        method: As for `solve`. Its sizes must be fixed, which for `Multiscale` means `order=`.
        quantity: What the solution observes. `None` is the field.
    """
    if not isinstance(problem, Diffusion):
        raise ValueError(
            f"problem must be a Diffusion, got a {type(problem).__name__}. For other derivatives, "
            "apply jax.grad to a function that builds and solves the problem."
        )
    if not callable(statistic):
        raise ValueError(f"statistic must be a function of the solution, got {statistic!r}")
    density = _density(statistic, problem, source, method, quantity)
    if is_concrete(density) and not np.isfinite(np.asarray(density)).all():
        raise ConvergenceError(
            "The sensitivity is not finite: a solve failed, or the statistic has no derivative "
            "here. Call solve with the same arguments to see which."
        )
    return density


@eqx.filter_jit
def _density(
    statistic: Callable[[Solution], ArrayLike],
    problem: Diffusion,
    source: SourceLike,
    method: Method | None,
    quantity: Quantity | None,
) -> Array:
    def evaluate(factors: Array) -> Array:
        # The anisotropy multiplies every kind of coefficient alike.
        shape = (*factors.shape, factors.ndim)
        scaled = jnp.broadcast_to(problem.anisotropy, shape) * factors[..., None]
        model = build_model(eqx.tree_at(lambda p: p.anisotropy, problem, scaled), method)
        value = jnp.asarray(statistic((model.observe(quantity) if quantity else model)(source)))
        if value.size != 1:
            raise ValueError(f"statistic must return one number, got shape {value.shape}")
        return value.reshape(())

    return jax.grad(evaluate)(jnp.ones(problem.grid.shape)) / cell_volume(problem.grid)
