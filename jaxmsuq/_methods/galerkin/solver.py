"""Solving the Galerkin system (40), and measuring its solution."""

import dataclasses
import functools
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.grid import Grid
from ..._fem.outflow import outflow
from ..._fem.system import Discretization, System
from ..._linalg.conjugate_gradients import Convergence, solve_symmetric
from ..._problem.coupled.operator import Modes, Operator
from ..._problem.quantities import Flux, Quantity, measure_field
from .preconditioners import Preconditioner


@final
class Solver(eqx.Module):
    """The Galerkin matrix, with all that it takes to invert it."""

    operator: Operator
    mean: System
    """The factorized matrix of the mean coefficient. It carries no derivatives."""
    preconditioner: Preconditioner
    tol: float = eqx.field(static=True)
    limit: int = eqx.field(static=True)


@jax.jit
def factorize_mean(discretization: Discretization, mean: Float[Array, " cells"]) -> System:
    discretization, mean = lax.stop_gradient((discretization, mean))
    return discretization.factorize(mean.reshape(discretization.grid.shape)).for_many_loads()


@jax.jit
def lift_boundary(discretization: Discretization, mean: System) -> Float[Array, "*nodes"]:
    """A field with the prescribed values: the mean coefficient's answer to the boundary data.

    The iteration finds only what is missing from it, so an offset in the data costs no accuracy.
    """
    grid = discretization.grid
    guess = lax.stop_gradient(discretization.solve(mean, jnp.zeros(grid.node_shape)))
    return jnp.where(mean.free, guess, discretization.boundary.values(grid))


@jax.jit
def solve_modes(
    solver: Solver, lift: Float[Array, "*nodes"], loads: Modes
) -> tuple[Modes, Convergence]:
    """The solution's chaos coefficients, for those of a source's load and the boundary data."""
    operator, free = solver.operator, solver.mean.free[..., None]

    def multiply(modes: Modes) -> Modes:
        return jnp.where(free, operator(jnp.where(free, modes, 0.0)), 0.0)

    start = as_constant(lift, loads.shape[-1])
    if not operator.discretization.boundary.homogeneous:
        loads = _residual(operator, start, loads)
    change, convergence = solve_symmetric(
        multiply,
        functools.partial(solver.preconditioner, solver.mean),
        jnp.where(free, loads, 0.0),
        solver.tol,
        solver.limit,
        type(solver.preconditioner).iterate,
    )
    return start + change, convergence


@jax.jit
def measure_modes(
    quantity: Quantity | None, solver: Solver, modes: Modes, loads: Modes
) -> Float[Array, "polynomials *shape"]:
    """The chaos coefficients of a quantity. `None` is the field."""
    if isinstance(quantity, Flux):
        return _flux(quantity, solver, modes, loads)
    return measure_linear(quantity, solver.operator.discretization.grid, modes)


def measure_linear(
    quantity: Quantity | None, grid: Grid, modes: Modes
) -> Float[Array, "polynomials *shape"]:
    """The same for a quantity that does not involve the coefficient."""
    if quantity is None:
        return jnp.moveaxis(modes, -1, 0)
    return jax.vmap(functools.partial(measure_field, quantity, grid), -1)(modes)


def _flux(flux: Flux, solver: Solver, modes: Modes, loads: Modes) -> Float[Array, " polynomials"]:
    """The flow from the Galerkin residual.

    What the iteration left at the free nodes is led to the boundary through the mean coefficient,
    so the flows balance the source to rounding at any tolerance.
    """
    discretization = solver.operator.discretization
    unbalanced = loads - solver.operator(modes)
    leftover = solver.mean.solve(unbalanced + natural_load(discretization, modes.shape[-1]))
    unbalanced -= solver.mean.form(leftover)
    return outflow_modes(flux, discretization, modes + leftover, unbalanced)


def outflow_modes(
    flux: Flux, discretization: Discretization, modes: Modes, unbalanced: Modes
) -> Float[Array, " polynomials"]:
    """The diffusive flow, given the source's load less the operator's product with `modes`."""
    nothing = q1.Form((), jnp.zeros((0, *discretization.grid.shape)))

    def one(share: Array, values: Array, load: Array) -> Array:
        own = _scale_natural_data(discretization, share)
        return outflow(own, nothing, values, load, flux.faces, flux.mask)

    shares = as_constant(jnp.ones(()), modes.shape[-1])
    return jax.vmap(one, -1)(shares, modes, unbalanced)


def _residual(operator: Operator, modes: Modes, loads: Modes) -> Modes:
    return loads + natural_load(operator.discretization, modes.shape[-1]) - operator(modes)


def natural_load(discretization: Discretization, count: int) -> Modes:
    """The chaos coefficients of the load of the Neumann and Robin faces."""
    return as_constant(q1.assemble(discretization.boundary.cell_loads(discretization.grid)), count)


def _scale_natural_data(discretization: Discretization, share: Array) -> Discretization:
    def scale(data: Array | None) -> Array | None:
        return None if data is None else share * data

    natural = tuple(
        dataclasses.replace(face, flux=scale(face.flux), outside=scale(face.outside))
        for face in discretization.boundary.natural
    )
    boundary = dataclasses.replace(discretization.boundary, natural=natural)
    return dataclasses.replace(discretization, boundary=boundary)


def as_constant(values: Array, count: int) -> Array:
    """The `count` chaos coefficients of something that is not random, along a new last axis."""
    return jnp.pad(values[..., None], [(0, 0)] * values.ndim + [(0, count - 1)])
