"""The coupled system of advection-diffusion: its product, its factorization and its solution."""

import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.outflow import exposure
from ..._fem.system import Discretization
from ..._linalg.conjugate_gradients import Convergence, LinearMap
from ..._linalg.lower_upper import LowerUpper, factorize_general
from ..._linalg.minimal_residuals import RESTART, solve_general
from ..._problem.coupled.couplings import Coupling, Uncoupled
from ..._problem.coupled.operator import Modes
from ..._problem.quantities import Flux, Quantity
from .solver import as_constant, measure_linear, natural_load, outflow_modes
from .transport_weights import unit_matrices

_EXACT_RESTART = 4
"""An exact factorization leaves GMRES only its rounding errors to remove."""


@final
class TransportOperator(eqx.Module):
    """`E[H_i K(xi) H_j]` on all nodes. The coupling's places are the cells of each term in turn."""

    discretization: Discretization
    coupling: Coupling
    stabilized: bool = eqx.field(static=True)

    def __call__(self, modes: Modes) -> Modes:
        grid = self.discretization.grid
        local = jnp.stack(q1.corners(modes, grid.dimension), axis=-2)
        parts = jnp.einsum("tab,...bm->t...am", unit_matrices(grid.spacing, self.stabilized), local)
        loads = self.coupling(parts.reshape(-1, *parts.shape[-2:])).reshape(parts.shape).sum(axis=0)
        exchange = self.discretization.boundary.exchange_forms(grid)
        return q1.add_up([assemble_modes(loads), *(form(modes) for form in exchange)])

    def cell_matrices(self, count: int) -> Float[Array, "*cells corners count corners count"]:
        """Each cell's matrix for all `count` polynomials, or for the first alone."""
        grid, places = self.discretization.grid, len(self.coupling.mean)
        identity = jnp.broadcast_to(jnp.eye(count), (places, count, count))
        blocks = self.coupling.mean if count == 1 else self.coupling(identity)
        units = unit_matrices(grid.spacing, self.stabilized)
        matrices = jnp.einsum(
            "tab,t...mn->...ambn", units, blocks.reshape(-1, *grid.shape, count, count)
        )
        for form in self.discretization.boundary.exchange_forms(grid):
            matrices += jnp.einsum("...ab,mn->...ambn", form.cell_matrices(), jnp.eye(count))
        return matrices


@final
class TransportSolver(eqx.Module):
    """The operator, and a factorization of all of it or of its block for the mean."""

    operator: TransportOperator
    factors: LowerUpper
    tol: float = eqx.field(static=True)
    limit: int = eqx.field(static=True)

    def is_exact(self, count: int) -> bool:
        """Whether the factorization inverts the system of `count` polynomials."""
        return self.factors.width == count or isinstance(self.operator.coupling, Uncoupled)


def assemble_modes(loads: Float[Array, "*cells corners polynomials"]) -> Modes:
    """Sum what each cell puts on its corners."""
    return jax.vmap(q1.assemble, -1, -1)(loads)


@jax.jit(static_argnums=1)
def factorize_coupled(operator: TransportOperator, count: int) -> LowerUpper:
    """Factorize the system of all `count` polynomials, or with a count of one that of the mean."""
    operator = lax.stop_gradient(operator)
    discretization, grid = operator.discretization, operator.discretization.grid
    free = jnp.stack(q1.corners(discretization.boundary.free(grid), grid.dimension), axis=-1)
    kept = free[..., :, None, None, None] & free[..., None, None, :, None]
    matrices, size = jnp.where(kept, operator.cell_matrices(count), 0.0), 2**grid.dimension * count
    return factorize_general(discretization.plan, matrices.reshape(*grid.shape, size, size))


@jax.jit
def solve_coupled(solver: TransportSolver, loads: Modes) -> tuple[Modes, Convergence]:
    """The solution's chaos coefficients, for those of a source's load and the boundary data."""
    operator, count = solver.operator, loads.shape[-1]
    grid, boundary = operator.discretization.grid, operator.discretization.boundary
    free, start = boundary.free(grid)[..., None], as_constant(boundary.values(grid), count)

    def multiply(modes: Modes) -> Modes:
        return jnp.where(free, operator(jnp.where(free, modes, 0.0)), 0.0)

    if not boundary.homogeneous:
        loads += natural_load(operator.discretization, count) - operator(start)
    change, convergence = solve_general(
        multiply,
        (_on(free, solver.factors), _on(free, solver.factors.transposed())),
        jnp.where(free, loads, 0.0),
        solver.tol,
        solver.limit,
        _EXACT_RESTART if solver.is_exact(count) else RESTART,
    )
    return start + change * free, convergence


@jax.jit
def measure_coupled(
    quantity: Quantity | None, operator: TransportOperator, modes: Modes, loads: Modes
) -> Float[Array, "polynomials *shape"]:
    """The chaos coefficients of a quantity. `None` is the field."""
    discretization = operator.discretization
    if not isinstance(quantity, Flux):
        return measure_linear(quantity, discretization.grid, modes)
    diffused = outflow_modes(quantity, discretization, modes, loads - operator(modes))
    return diffused + _carried(operator, modes, quantity.faces)


def _carried(operator: TransportOperator, modes: Modes, faces: tuple[str, ...]) -> Array:
    """The chaos coefficients of the integral of `u b . n` over `faces`."""
    grid = operator.discretization.grid
    exposed = jax.vmap(lambda values: exposure(grid, values, faces), -1, -1)(modes)
    others = len(operator.coupling.mean) - grid.dimension * math.prod(grid.shape)
    vectors = jnp.pad(exposed.reshape(-1, 1, modes.shape[-1]), [(0, others), (0, 0), (0, 0)])
    return operator.coupling(vectors).sum(axis=(0, 1))


def _on(free: Array, factors: LowerUpper) -> LinearMap:
    return lambda residual: factors(jnp.where(free, residual, 0.0))
