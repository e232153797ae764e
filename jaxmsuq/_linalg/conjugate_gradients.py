"""Preconditioned conjugate gradients, and implicit derivatives for any iterative solver."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

LinearMap = Callable[[Array], Array]


class Convergence(NamedTuple):
    """How an iterative solve ended."""

    iterations: Int[Array, ""]
    residual: Float[Array, ""]
    """Relative to the load's. NaN if the matrix or the preconditioner proved to be unsound."""


Iteration = Callable[[LinearMap, LinearMap, Array, float, int], tuple[Array, Convergence]]


class _State(NamedTuple):
    values: Array
    residual: Array
    direction: Array
    size: Float[Array, ""]
    """The residual's product with its preconditioned self."""
    first_size: Float[Array, ""]
    iterations: Int[Array, ""]
    recompute: Bool[Array, ""]
    done: Bool[Array, ""]


def conjugate_gradients(
    multiply: LinearMap, precondition: LinearMap, load: Array, tol: float, limit: int
) -> tuple[Array, Convergence]:
    """Iterate until `sqrt(r . precondition(r))` has fallen by `tol`, or for `limit` steps.

    Both maps must be symmetric and positive definite. The updated residual `r` drifts from the true
    one, so the last step recomputes it, and the iteration restarts if it is still too large. One
    loop body serves both kinds of step, so that each map is compiled once.
    """

    def step(state: _State) -> _State:
        recompute = state.recompute
        product = multiply(jnp.where(recompute, state.values, state.direction))
        curvature = jnp.vdot(state.direction, product)
        length = jnp.where(
            recompute, 0.0, jnp.where(curvature > 0, state.size / curvature, jnp.nan)
        )
        values = state.values + length * state.direction
        residual = jnp.where(recompute, load - product, state.residual - length * product)
        improved = precondition(residual)
        size = jnp.vdot(residual, improved)
        direction = improved + jnp.where(recompute, 0.0, size / state.size) * state.direction
        iterations = state.iterations + (~recompute).astype(int)
        first_size = jnp.where(iterations == 0, size, state.first_size)
        stop = ~(size > tol**2 * first_size) | (iterations >= limit)
        done = stop & (recompute | jnp.isnan(size))
        return _State(values, residual, direction, size, first_size, iterations, stop, done)

    zero, one, yes = jnp.zeros_like(load), jnp.ones(()), jnp.array(True)
    start = _State(zero, zero, zero, one, one, jnp.zeros((), int), yes, ~yes)
    end = lax.while_loop(lambda state: ~state.done, step, start)
    first_size = jnp.where(end.first_size == 0, 1.0, end.first_size)
    return end.values, Convergence(end.iterations, jnp.sqrt(end.size) / jnp.sqrt(first_size))


def solve_symmetric(
    multiply: LinearMap,
    precondition: LinearMap,
    load: Array,
    tol: float,
    limit: int,
    iterate: Iteration = conjugate_gradients,
) -> tuple[Array, Convergence]:
    """Solve `multiply(x) = load`. Derivatives of every order come from more such solves.

    A solve that does not reach the relative residual `tol` gives NaN, and so does one for a
    derivative. Nothing is differentiated through `precondition`.
    """

    def solve(multiply: LinearMap, load: Array) -> tuple[Array, Array]:
        return checked_solve(lambda b: iterate(multiply, precondition, b, tol, limit), load, tol)

    values, record = lax.custom_linear_solve(multiply, load, solve, symmetric=True, has_aux=True)
    iterations, residual = lax.stop_gradient(record)
    return values, Convergence(iterations.astype(int), residual)


def checked_solve(
    iterate: Callable[[Array], tuple[Array, Convergence]], load: Array, tol: float
) -> tuple[Array, Float[Array, " 2"]]:
    """The solution, or NaN unless it reached `tol`, and its `Convergence` as floats."""
    largest = jnp.abs(load).max()
    scale = jnp.where(largest == 0, 1.0, largest)
    values, (iterations, residual) = iterate(load / scale)
    values = values * jnp.where(residual <= tol, scale, jnp.nan)
    return values, jnp.stack([iterations.astype(float), residual])
