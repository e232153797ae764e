"""What a model can observe instead of the whole field."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._checks import as_mask, is_concrete
from .._fem import q1
from .._fem.conditions import faces_or_mask, locate_face
from .._fem.fields import FieldLike, as_points, checked_points, point_weights
from .._fem.grid import Grid
from .._fem.outflow import outflow
from .._fem.system import Discretization
from .sources import as_source, check_finite, load_vector, require_deterministic


class Quantity(eqx.Module):
    """A function of the solution for one outcome."""


@final
class Probe(Quantity):
    """The solution at points, by Q1 interpolation.

    Args:
        points: Coordinates along the last axis. The other axes are the quantity's shape.
    """

    points: Float[Array, "... axes"]

    def __init__(self, points: ArrayLike | Sequence) -> None:
        self.points = as_points(points)


@final
class Integral(Quantity):
    """The integral of `weight * u` over the active cells: one number.

    Args:
        weight: A number, a function of the coordinates, a node array or a cell array.
    """

    weight: Any

    def __init__(self, weight: FieldLike = 1.0) -> None:
        self.weight = weight


@final
class Flux(Quantity):
    """The total flow out of the domain through part of the boundary: one number.

    It comes from the residual, so the flows through all parts sum exactly to the total source.

    Args:
        on: A face, a tuple of faces, or a boolean mask of nodes that `Dirichlet` fixes (a well).
    """

    faces: tuple[str, ...] = eqx.field(static=True)
    mask: Bool[Array, "*nodes"] | None

    def __init__(self, on: str | Sequence[str] | ArrayLike) -> None:
        self.faces, self.mask = faces_or_mask(on)


def checked_quantity(quantity: Any, discretization: Discretization) -> Quantity:
    """`quantity` checked against the problem, with its functions sampled."""
    grid = discretization.grid
    if isinstance(quantity, Probe):
        return Probe(checked_points("Probe", quantity.points, grid))
    if isinstance(quantity, Integral):
        weight = as_source("weight", quantity.weight, grid)
        require_deterministic("weight", weight, "Use a fixed weight.")
        check_finite("weight", weight, grid)
        return Integral(weight)  # type: ignore[arg-type]
    if isinstance(quantity, Flux):
        _check_flux(quantity, discretization)
        return quantity
    raise ValueError(f"quantity must be a Probe, an Integral or a Flux, got {quantity!r}")


def measure_field(quantity: Quantity, grid: Grid, values: Float[Array, "*nodes"]) -> Array:
    """A checked `Probe` or `Integral`. These are linear and do not involve the coefficient."""
    if isinstance(quantity, Probe):
        nodes, weights = point_weights(grid, quantity.points.reshape(-1, grid.dimension))
        return (values.ravel()[nodes] * weights).sum(axis=1).reshape(quantity.points.shape[:-1])
    assert isinstance(quantity, Integral)
    return jnp.vdot(load_vector(quantity.weight, grid), values)


def measure(
    quantity: Quantity | None,
    discretization: Discretization,
    form: q1.Form,
    values: Float[Array, "*nodes"],
    load: Float[Array, "*nodes"],
) -> Array:
    """A checked quantity of the solution `values` of `form` and `load`. `None` is the field."""
    if isinstance(quantity, Flux):
        return outflow(discretization, form, values, load, quantity.faces, quantity.mask)
    return values if quantity is None else measure_field(quantity, discretization.grid, values)


def _check_flux(flux: Flux, discretization: Discretization) -> None:
    grid = discretization.grid
    for face in flux.faces:
        locate_face(face, grid.dimension)
    if flux.mask is not None:
        as_mask("the node mask of Flux", flux.mask, grid.node_shape)
        held = flux.mask & discretization.boundary.fixed(grid)
        if is_concrete(held) and not np.any(held):
            raise ValueError("the node mask of Flux holds no node that a Dirichlet condition fixes")
