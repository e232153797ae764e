"""The advection-diffusion problem."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._chaos.variables import Variable
from .._checks import is_concrete, refuse_where
from .._errors import AccuracyWarning
from .._fem.boundary import Boundary, as_boundary
from .._fem.conditions import Condition
from .._fem.grid import Grid, active_cells, as_grid
from .._linalg.batching import map_in_batches
from .coefficients import Coefficient, Constant, as_coefficient
from .dependence import spread_outcomes
from .ensemble import holds_ensemble
from .positivity import check_support, spoil_unless_positive
from .sources import match_variables

_Field = ArrayLike | Coefficient
_TRIED = np.linspace(0.01, 0.99, 32)
"""The quantiles of each variable at which the Péclet number is looked at."""


@final
class Transport(Coefficient):
    """The diffusivity and then the velocity along each axis, stacked along a leading axis."""

    fields: tuple[Coefficient, ...]

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "fields *cells"]:
        return jnp.stack([field(xi[: len(field.variables)]) for field in self.fields])

    @property
    def diffusivity(self) -> Coefficient:
        return self.fields[0]


@final
class AdvectionDiffusion(eqx.Module):
    """The problem `-div(k grad u) + b . grad u = f`, such as a solute carried by a steady flow.

    Random fields among `k`, `b` and `f` must all list the same variables.

    Args:
        grid: The domain. Elements are Q1, with `k` and `b` constant on each cell.
        diffusivity: `k`: a number, a cell array, or a random field such as `LogAffine`. It must be
            positive in every active cell. Values in inactive cells are ignored.
        velocity: `b`: a tuple with one such field for each axis, of any sign. A single field is
            the component along every axis.
        boundary: A list of `Dirichlet`, `Neumann` and `Robin` conditions. The last two prescribe
            the diffusive flow `k du/dn`, which is zero on faces that are not named, as suits an
            outlet. `None` is `u = 0` on every face.
    """

    grid: Grid
    coefficient: Transport
    boundary: Boundary

    def __init__(
        self,
        grid: Grid,
        diffusivity: _Field,
        velocity: _Field | Sequence[_Field],
        boundary: Condition | Sequence[Condition] | None = None,
    ) -> None:
        self.grid = as_grid(grid)
        if holds_ensemble((diffusivity, velocity)):
            raise ValueError(
                "an Ensemble can only be the coefficient of Diffusion. Give the diffusivity and "
                "velocity as fields of random variables, for Sampling or VariationalMultiscale, or "
                "solve each realization as a problem of its own."
            )
        diffusivity = as_coefficient("diffusivity", diffusivity, grid)
        check_support("diffusivity", diffusivity, grid)
        fields = (spoil_unless_positive(diffusivity, grid), *_as_velocity(velocity, grid))
        self.coefficient = Transport(_shared_variables(fields), fields)
        self.boundary = as_boundary(boundary, grid)

    @property
    def diffusivity(self) -> Coefficient:
        """`k`, as a function of the variables that it lists."""
        return self.coefficient.diffusivity

    @property
    def velocity(self) -> tuple[Coefficient, ...]:
        """The same for the component of `b` along each axis."""
        return self.coefficient.fields[1:]


def warn_unless_resolved(problem: AdvectionDiffusion) -> None:
    """Warn if plain elements can oscillate, as they do above an element Péclet number of one."""
    if not is_concrete(problem.grid, problem.coefficient):
        return
    outcomes = spread_outcomes(problem.coefficient.variables, _TRIED)
    with jax.ensure_compile_time_eval():
        peclet = float(_largest_peclet(problem.coefficient, problem.grid, outcomes))
    if peclet > 1 + 1e-9:
        warnings.warn(
            f"The element Péclet number |b| h / (2 k) reaches {peclet:.3g}. Above 1 this method, "
            "which is not stabilized, can oscillate. Use VariationalMultiscale(order), or cells "
            "that are shorter by that factor.",
            AccuracyWarning,
            stacklevel=4,
        )


@jax.jit
def _largest_peclet(transport: Transport, grid: Grid, outcomes: Array) -> Float[Array, ""]:
    steps = np.reshape(grid.spacing, (-1, *(1,) * grid.dimension))

    def largest(xi: Array) -> Array:
        fields = transport(xi)
        peclet = (abs(fields[1:]) * steps).max(axis=0) / (2 * fields[0])
        return jnp.where(active_cells(grid), peclet, 0.0).max()

    return map_in_batches(largest, outcomes, 8 * math.prod(grid.shape)).max()


def _as_velocity(value: Any, grid: Grid) -> tuple[Coefficient, ...]:
    axes = grid.dimension
    if isinstance(value, list | tuple):
        by_axis = isinstance(value, tuple) or len(value) != grid.shape[0] or len(value) == axes
    else:
        by_axis = getattr(value, "shape", None) in ((axes,), (axes, *grid.shape))
    if not by_axis:
        return (_as_component("velocity", value, grid),) * axes
    if len(value) != axes:
        raise ValueError(
            f"velocity must have one entry for each of the grid's {axes} axes, got {len(value)}"
        )
    return tuple(_as_component(f"velocity[{axis}]", value[axis], grid) for axis in range(axes))


def _as_component(name: str, value: Any, grid: Grid) -> Coefficient:
    field = as_coefficient(name, value, grid)
    if is_concrete(field, grid):
        with jax.ensure_compile_time_eval():
            means = np.array([variable.mean for variable in field.variables], float)
            values = np.asarray(field.values if isinstance(field, Constant) else field(means))
        bad = ~np.isfinite(values) & (True if grid.active is None else np.asarray(grid.active))
        refuse_where(bad, values, f"{name} must be finite in every active cell", "cell")
    return field


def _shared_variables(fields: tuple[Coefficient, ...]) -> tuple[Variable, ...]:
    try:
        return match_variables(tuple(field for field in fields if field.variables), ())
    except ValueError:
        raise ValueError(
            "the random fields among diffusivity and velocity must all list the same variables, "
            "in the same order. Give a field a term of zeros for each variable that it does not "
            "depend on."
        ) from None
