"""Restarted GMRES, for matrices that are not symmetric."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .conjugate_gradients import Convergence, LinearMap, checked_solve

RESTART = 50


class _Cycle(NamedTuple):
    """Arnoldi's basis, and the QR factors of its Hessenberg matrix. A step adds a column."""

    step: Int[Array, ""]
    """-1 until the residual is known."""
    basis: Float[Array, "restart+1 unknowns"]
    rotations: Float[Array, "restart+1 restart+1"]
    inverse: Float[Array, "restart+1 restart+1"]
    """Of the triangular factor."""
    size: Float[Array, ""]
    """The norm of the residual from which the cycle started."""


class _State(NamedTuple):
    values: Float[Array, " unknowns"]
    size: Float[Array, ""]
    first_size: Float[Array, ""]
    iterations: Int[Array, ""]
    done: Bool[Array, ""]


def minimal_residuals(
    multiply: LinearMap,
    precondition: LinearMap,
    load: Array,
    tol: float,
    limit: int,
    restart: int = RESTART,
) -> tuple[Array, Convergence]:
    """Iterate until the norm of `precondition(residual)` has fallen by `tol`.

    Each cycle starts from the true residual, so the one reported is true. The iteration also ends
    after `limit` steps, or after a cycle that gains nothing. Each map is compiled once.
    """

    def image(vector: Array, loaded: Array) -> Array:
        product = multiply(vector.reshape(load.shape))
        return precondition(jnp.where(loaded, load - product, product)).ravel()

    def run_cycle(state: _State) -> _State:
        def first_size(cycle: _Cycle) -> Array:
            return jnp.where(state.iterations == 0, cycle.size, state.first_size)

        def unfinished(cycle: _Cycle) -> Array:
            left = cycle.size * abs(cycle.rotations[cycle.step, 0])
            room = cycle.step < jnp.minimum(restart, limit - state.iterations)
            useful = (left > tol * first_size(cycle)) & (cycle.size < state.size)
            return (cycle.step < 0) | (room & useful)

        basis, identity = jnp.zeros((restart + 1, load.size)), jnp.eye(restart + 1)
        start = _Cycle(-jnp.ones((), int), basis, identity, 0 * identity, jnp.zeros(()))
        end = lax.while_loop(unfinished, lambda cycle: _extend(image, state.values, cycle), start)
        change = (end.size * end.inverse @ end.rotations[:, 0]) @ end.basis
        values = jnp.where(end.step == 0, state.values, state.values + change)
        return _State(values, end.size, first_size(end), state.iterations + end.step, end.step == 0)

    endless = jnp.full((), jnp.inf, float)
    start = _State(jnp.zeros(load.size), endless, endless, jnp.zeros((), int), jnp.array(False))
    end = lax.while_loop(lambda state: ~state.done, run_cycle, start)
    residual = end.size / jnp.where(end.first_size == 0, 1.0, end.first_size)
    return end.values.reshape(load.shape), Convergence(end.iterations, residual)


def solve_general(
    multiply: LinearMap,
    preconditioners: tuple[LinearMap, LinearMap],
    load: Array,
    tol: float,
    limit: int,
    restart: int = RESTART,
) -> tuple[Array, Convergence]:
    """`solve_symmetric` for any matrix, given preconditioners for it and for its transpose."""

    def solver(precondition: LinearMap) -> Callable[[LinearMap, Array], tuple[Array, Array]]:
        return lambda multiply, load: checked_solve(
            lambda load: minimal_residuals(multiply, precondition, load, tol, limit, restart),
            load,
            tol,
        )

    forward, adjoint = map(solver, preconditioners)
    values, record = lax.custom_linear_solve(multiply, load, forward, adjoint, has_aux=True)
    iterations, residual = lax.stop_gradient(record)
    return values, Convergence(iterations.astype(int), residual)


def _extend(image: Callable[[Array, Array], Array], values: Array, cycle: _Cycle) -> _Cycle:
    """Add a vector to the basis: first the residual of `values`, then the image of the last."""
    step, basis = cycle.step, cycle.basis
    vector = image(jnp.where(step < 0, values, basis[step]), step < 0)
    column = jnp.zeros(len(basis))
    for _ in range(2):  # A second pass of Gram-Schmidt restores what rounding took from the first.
        overlaps = basis @ vector
        vector, column = vector - overlaps @ basis, column + overlaps
    size = jnp.linalg.norm(vector)
    basis = basis.at[step + 1].set(vector / jnp.where(size == 0, 1.0, size))
    rotations, inverse = _add_column(cycle, column.at[step + 1].set(size))
    return _Cycle(
        step + 1,
        basis,
        jnp.where(step < 0, cycle.rotations, rotations),
        jnp.where(step < 0, cycle.inverse, inverse),
        jnp.where(step < 0, size, cycle.size),
    )


def _add_column(cycle: _Cycle, column: Array) -> tuple[Array, Array]:
    """The factors, after a Givens rotation has removed the column's entry below the diagonal."""
    step, rotations, inverse = cycle.step, cycle.rotations, cycle.inverse
    column = rotations @ column
    length = jnp.hypot(column[step], column[step + 1])
    cosine, sine = column[step] / length, column[step + 1] / length
    upper, lower = rotations[step], rotations[step + 1]
    rotations = rotations.at[step].set(cosine * upper + sine * lower)
    rotations = rotations.at[step + 1].set(cosine * lower - sine * upper)
    return rotations, inverse.at[:, step].set((-inverse @ column).at[step].set(1.0) / length)
