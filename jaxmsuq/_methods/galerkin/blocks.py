"""The paper's double block-diagonal preconditioner (56), and the iteration that it needs."""

import math
from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.system import Discretization, System
from ..._linalg.batching import map_in_batches
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.conjugate_gradients import Convergence, Iteration, LinearMap
from ..._linalg.minimal_residuals import RESTART, minimal_residuals
from ..._problem.coupled.operator import Modes, Operator
from .preconditioners import Preconditioner


def _iterate(
    multiply: LinearMap, precondition: LinearMap, load: Array, tol: float, limit: int
) -> tuple[Array, Convergence]:
    """GMRES preconditioned on the right, so that the residual is measured in the Euclidean norm."""
    halfway, convergence = minimal_residuals(
        lambda vector: multiply(precondition(vector)), lambda vector: vector, load, tol, limit
    )
    return precondition(halfway), convergence


@final
class DoubleBlock(Preconditioner):
    """`D_2^-1 D_1^-1`, where `D_1` has a block for each node and `D_2` one for each polynomial."""

    node_factors: Float[Array, "*nodes polynomials polynomials"]
    systems: System

    iterate: ClassVar[Iteration] = staticmethod(_iterate)

    def __call__(self, mean: System, residual: Modes) -> Modes:
        halfway = jnp.einsum("...ij,...j->...i", self.node_factors, residual)
        loads = jnp.einsum("...ij,...i->j...", self.node_factors, halfway)
        values = jax.vmap(System.solve)(self.systems, loads[..., None])
        return jnp.moveaxis(values[..., 0], 0, -1)


def block_floats(discretization: Discretization, count: float) -> float:
    """What `DoubleBlock` and its iteration hold for `count` polynomials."""
    nodes = math.prod(discretization.grid.node_shape)
    return count * (nodes * (6 * count + 2 * RESTART) + 2 * discretization.factor_floats)


@jax.jit(static_argnums=1)
def double_block(operator: Operator, count: int) -> DoubleBlock:
    """Form and factorize both block diagonals, for `count` polynomials."""
    discretization, grid = operator.discretization, operator.discretization.grid
    identity = jnp.broadcast_to(jnp.eye(count), (math.prod(grid.shape), count, count))
    matrices = operator.coupling(identity).reshape(*grid.shape, count, count)
    own = discretization.stiffness(jnp.ones(grid.shape)).cell_matrices()[..., :1, :1]
    padded = jnp.pad(own * matrices, [(1, 1)] * grid.dimension + [(0, 0)] * 2)
    blocks = q1.add_up(q1.corners(padded, grid.dimension))
    for form in discretization.boundary.exchange_forms(grid):
        diagonal = q1.assemble(jnp.diagonal(form.cell_matrices(), axis1=-2, axis2=-1))
        blocks += jnp.tensordot(diagonal, jnp.eye(count), 0)
    factors = map_in_batches(inverse_cholesky, blocks.reshape(-1, count, count), 4 * count**2)
    diagonals = jnp.einsum("...ii->i...", matrices)
    systems = map_in_batches(discretization.factorize, diagonals, discretization.working_floats)
    return DoubleBlock(factors.reshape(blocks.shape), systems)
