"""The flow that leaves through parts of the boundary, from the residual of the discrete equations.

The residuals of all nodes sum to the total source, so the flows through all parts balance it.
With advection a flow includes what the velocity carries, and balances if that has no divergence.
"""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from . import q1
from .boundary import face_form
from .conditions import FACES, locate_face, on_face
from .grid import Grid
from .system import Discretization


def outflow(
    discretization: Discretization,
    form: q1.Form,
    values: Float[Array, "*nodes"],
    load: Float[Array, "*nodes"],
    faces: tuple[str, ...],
    mask: Bool[Array, "*nodes"] | None,
) -> Float[Array, ""]:
    """The flow of the solution `values` of `load` out through `faces`, or the nodes of `mask`."""
    grid, boundary = discretization.grid, discretization.boundary
    reaction = load + q1.assemble(boundary.cell_loads(grid)) - form(values)
    share = _face_share(discretization, faces) if mask is None else mask & boundary.fixed(grid)
    total = (share * reaction).sum()
    for natural in boundary.natural:
        if natural.face in faces:
            exchange = natural.exchange_form(grid)
            total += 0.0 if exchange is None else exchange(values).sum()
            total -= natural.cell_loads(grid).sum()
    if not form.symmetric:
        total += jnp.vdot(form.weights[: grid.dimension], exposure(grid, values, faces))
    return total


def exposure(
    grid: Grid, values: Float[Array, "*nodes"], faces: tuple[str, ...]
) -> Float[Array, "axes *cells"]:
    """The integral of `values` times the outward normal over each cell's part of `faces`."""
    total = jnp.zeros((grid.dimension, *grid.shape))
    for face in faces:
        axis, side = locate_face(face, grid.dimension)
        integrals = face_form(grid, face, 2.0 * side - 1).cell_loads(values).sum(axis=-1)
        total = total.at[axis].add(integrals)
    return total


def _face_share(discretization: Discretization, faces: tuple[str, ...]) -> Float[Array, "*nodes"]:
    """The share of each node's reaction that leaves through `faces`.

    A fixed node on several faces divides it by the fixed area around it on each. A well that only
    touches a face has no such area, and does not count.
    """
    grid = discretization.grid
    fixed = discretization.boundary.fixed(grid)

    def fixed_area(face: str) -> Array:
        held = fixed | ~on_face(face, grid.node_shape)
        whole = functools.reduce(jnp.logical_and, q1.corners(held, grid.dimension))
        return face_form(grid, face, whole.astype(float))(jnp.ones(grid.node_shape))

    areas = {face: fixed_area(face) for face in FACES[: 2 * grid.dimension]}
    total = q1.add_up(areas.values())
    return sum(areas[face] for face in faces) / jnp.where(total > 0, total, 1.0)
