"""The load `E[tau (b . grad v) f H_m]` that stabilization adds.

Point sources add none. A cell's own Green's function vanishes at its nodes, so that is exact for a
point at a node.
"""

import functools
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.grid import Grid, active_cells
from ..._problem.coefficients import Coefficient
from ..._problem.coupled.operator import Modes
from ..._problem.dependence import dependence
from ..._problem.expansion import StochasticBasis
from ..._problem.positivity import check_reached
from ..._problem.sources import PointSources, Source
from .local_rules import plan_rules
from .transport_solver import assemble_modes
from .transport_weights import Weights, select


@final
class _CellLoads(eqx.Module):
    """What a random source puts on each corner of each cell, as a function of the variables."""

    weights: Weights
    source: tuple[Coefficient, ...]

    def __call__(self, xi: Float[Array, " variables"]) -> Float[Array, "corners cells"]:
        grid = self.weights.grid
        moments = _slope_moments(tuple(part(xi) for part in self.source), grid)
        return jnp.einsum("ic,ica->ac", self.weights(xi)[-grid.dimension :], moments)


def add_upwind_loads(
    loads: Modes,
    source: Source,
    weights: Weights,
    upwind: Float[Array, "axes cells polynomials"],
    basis: StochasticBasis,
    points: int | None,
) -> Modes:
    """`loads` and the added load. `upwind` holds the chaos coefficients of `tau b`."""
    grid = weights.grid
    fixed = tuple(part for part in source if not isinstance(part, Coefficient | PointSources))
    if fixed:
        loads = _add_fixed(loads, fixed, grid, upwind)
    if random := tuple(part for part in source if isinstance(part, Coefficient)):
        assert basis.indices is not None
        depends = dependence((*weights.transport.fields, *random), len(basis.variables), grid)
        rules = plan_rules(basis.variables, depends, basis.indices, 1)
        check = functools.partial(check_reached, "diffusivity", weights.transport.diffusivity, grid)
        modes = rules.integrate(_CellLoads(weights, random), points, check)
        loads = _add_random(loads, modes, rules.factors.positions(basis.indices.array))
    return loads


@jax.jit
def _add_fixed(loads: Modes, source: Source, grid: Grid, upwind: Array) -> Modes:
    cells = jnp.einsum("icm,ica->cam", upwind, _slope_moments(source, grid))
    added = assemble_modes(cells.reshape(*grid.shape, *cells.shape[1:]))
    return loads.at[..., : added.shape[-1]].add(added)


@jax.jit
def _add_random(
    loads: Modes, modes: Float[Array, "corners cells factors"], positions: Array
) -> Modes:
    cells, shape = select(modes, positions).swapaxes(0, 1), np.subtract(loads.shape[:-1], 1)
    return loads + assemble_modes(cells.reshape(*shape, *cells.shape[1:]))


def _slope_moments(source: Source, grid: Grid) -> Float[Array, "axes cells corners"]:
    """The integral of the source times each slope of each corner's basis function."""
    count = 2**grid.dimension

    def at_corners(part: Array) -> Array:
        if part.shape == grid.node_shape:
            return jnp.stack(q1.corners(part, grid.dimension), axis=-1)
        return jnp.broadcast_to(part[..., None], (*grid.shape, count))

    local = jnp.where(active_cells(grid)[..., None], q1.add_up(map(at_corners, source)), 0.0)
    value, *slopes = map(np.array, q1.value_and_slopes(grid.spacing))
    matrices = np.stack([slope.T @ value for slope in slopes])
    return jnp.einsum("iab,cb->ica", matrices, local.reshape(-1, count))
