"""The `Galerkin` method and its model."""

import functools
import math
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ..._chaos.indices import IndexSet, as_index_set, require_fit
from ..._chaos.variables import Variable
from ..._checks import as_choice, as_count, as_tolerance
from ..._errors import ConvergenceError
from ..._fem.grid import Grid
from ..._fem.system import SINGULAR, Discretization
from ..._problem.coefficients import Coefficient, LogAffine
from ..._problem.diffusion import Diffusion, discretize
from ..._problem.expansion import DETERMINISTIC, Expansion, StochasticBasis
from ..._problem.model import Method, Model
from ..._problem.solution import Solution
from ..._problem.sources import Source, check_finite, load_vector, match_variables
from .blocks import block_floats, double_block
from .fields import couple, expand, uncoupled
from .operator import Modes, Operator
from .preconditioners import MeanBased, Preconditioner, reciprocal
from .solver import Solver, factorize_mean, lift_boundary, measure_modes, solve_modes
from .sweeps import Factored


@final
class Galerkin(Method):
    """Stochastic Galerkin on the fine grid: one coupled system for all chaos coefficients.

    The matrix is never formed. It is exact for `Affine` and `LogAffine` coefficients, and a
    `Parametric` one is integrated by a tensor Gauss rule. Solutions have `iterations`.

    Args:
        order: A total degree, or a downward-closed `IndexSet`.
        tol: The factor by which the iteration must reduce the residual.
        max_iterations: A solve that needs more fails.
        coefficient_order: Expand the coefficient to this total degree first, which gives the tensor
            form (53) of Béreš and Domesová, *The stochastic Galerkin method for Darcy flow problem
            with log-normal random field coefficients*. Below twice the solution's degree that
            changes the matrix, and can make it indefinite.
        preconditioner: `"mean"` solves with the mean coefficient. `"auto"` also undoes the coupling
            of an exact `LogAffine` coefficient in each cell. `"block"` is that paper's (56) with
            GMRES, for comparison.
    """

    order: int | IndexSet = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    max_iterations: int = eqx.field(static=True)
    coefficient_order: int | None = eqx.field(static=True)
    preconditioner: str = eqx.field(static=True)

    def __init__(
        self,
        order: int | IndexSet | ArrayLike | Sequence[Sequence[int]],
        *,
        tol: float = 1e-8,
        max_iterations: int = 1000,
        coefficient_order: int | None = None,
        preconditioner: str = "auto",
    ) -> None:
        self.order = _as_order(order)
        self.tol = as_tolerance("tol", tol)
        self.max_iterations = as_count("max_iterations", max_iterations)
        if coefficient_order is not None:
            coefficient_order = as_count("coefficient_order", coefficient_order, least=0)
        self.coefficient_order = coefficient_order
        self.preconditioner = as_choice("preconditioner", preconditioner, ("auto", "mean", "block"))

    def _prepare(self, problem: Diffusion) -> Model:
        discretization, field = discretize(problem), problem.coefficient
        discretization.require_memory()
        basis = self._basis(discretization, field.variables)
        if basis.indices is None:
            coupling = uncoupled(field, problem.grid)
        else:
            coupling = couple(field, problem.grid, basis.indices, self.coefficient_order)
        operator = Operator(discretization, coupling)
        mean = factorize_mean(discretization, coupling.mean)
        preconditioner = self._preconditioner(*lax.stop_gradient((field, operator)), basis)
        solver = Solver(operator, mean, preconditioner, self.tol, self.max_iterations)
        return GalerkinModel(
            discretization, self, basis, solver, lift_boundary(discretization, mean)
        )

    def _basis(
        self, discretization: Discretization, variables: tuple[Variable, ...]
    ) -> StochasticBasis:
        """The polynomials, unless a solve with them would not fit in memory."""
        if not variables:
            return DETERMINISTIC
        by_degree = isinstance(self.order, int)
        size = self.order if isinstance(self.order, int) else len(self.order)
        count = functools.partial(_count_polynomials, variables) if by_degree else float
        nodes = math.prod(discretization.grid.node_shape)
        job = f"A Galerkin system of {count(size):,.0f} polynomials on {nodes:,} nodes"
        choice = "order={}" if by_degree else "an index set of {} polynomials"
        require_fit(lambda size: self._floats(discretization, count(size)), size, job, choice)
        return StochasticBasis(variables, as_index_set(self.order, variables))

    def _floats(self, discretization: Discretization, count: float) -> float:
        """What a solve with `count` polynomials holds at once."""
        grid = discretization.grid
        vectors = (12 + 3 * 2**grid.dimension) * math.prod(grid.node_shape) * count
        blocks = block_floats(discretization, count) if self.preconditioner == "block" else 0
        return vectors + blocks + discretization.plan.working_floats

    def _preconditioner(
        self, field: Coefficient, operator: Operator, basis: StochasticBasis
    ) -> Preconditioner:
        coupling = operator.coupling
        if self.preconditioner == "block" and basis.indices is not None:
            return double_block(operator, len(basis.indices))
        if self.preconditioner == "auto" and isinstance(coupling, Factored):
            assert isinstance(field, LogAffine)
            return reciprocal(field, operator)
        return MeanBased()


@final
class GalerkinModel(Model):
    method: Galerkin
    basis: StochasticBasis
    """`DETERMINISTIC` if the variables, if any, come with the source."""
    solver: Solver
    lift: Float[Array, "*nodes"]

    def _answer(self, source: Source) -> Expansion:
        variables, basis = match_variables(source, self.basis.variables), self.basis
        if basis.indices is None:
            basis = self.method._basis(self.discretization, variables)
        loads = _loads(source, self.discretization.grid, basis)
        modes, convergence = solve_modes(self.solver, self.lift, loads)
        measured = measure_modes(self.quantity, self.solver, modes, loads)
        return Expansion(measured, basis, convergence=convergence)

    def _report(self, solution: Solution, source: Source) -> None:
        if solution.converged:
            return
        check_finite("source", source, self.discretization.grid)
        assert isinstance(solution, Expansion)
        assert solution.convergence is not None
        iterations, residual = solution.convergence
        if np.isfinite(residual) and residual > self.method.tol:
            raise ConvergenceError(
                f"The Galerkin solve stopped at a relative residual of {residual:.1e} after "
                f"{iterations} iterations, above tol={self.method.tol:g}. Raise max_iterations or "
                "tol, lower the order, or use Collocation."
            )
        cause = SINGULAR
        if self.method.coefficient_order is not None:
            cause = (
                "The truncated coefficient makes the matrix indefinite: raise coefficient_order."
            )
        raise ConvergenceError(f"The Galerkin solve broke down after {iterations} steps. {cause}")


def _loads(source: Source, grid: Grid, basis: StochasticBasis) -> Modes:
    """The chaos coefficients of the source's load vector."""
    fixed = tuple(part for part in source if not isinstance(part, Coefficient))
    random = tuple(
        expand("source", part, basis.indices)
        for part in source
        if isinstance(part, Coefficient) and basis.indices is not None
    )
    return _assemble_loads(fixed, random, grid, len(basis.degrees))


@jax.jit(static_argnums=3)
def _assemble_loads(fixed: Source, random: Source, grid: Grid, count: int) -> Modes:
    loads = jnp.zeros((*grid.node_shape, count))
    if random:
        loads = jax.vmap(load_vector, (0, None), -1)(random, grid)
    return loads.at[..., 0].add(load_vector(fixed, grid)) if fixed else loads


def _as_order(order: object) -> int | IndexSet:
    if isinstance(order, IndexSet):
        return order
    if not isinstance(order, list | tuple) and np.ndim(order) == 0:  # type: ignore[arg-type]
        return as_count("order", order, least=0)
    try:
        return IndexSet(order)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"order must be a total degree or an index set, whose {error}") from None


def _count_polynomials(variables: Sequence[Variable], order: int) -> float:
    """The size of a total-degree set, without listing it."""
    counts = np.ones(1)
    for variable in variables:
        if variable.max_points is not None:
            counts = np.convolve(counts, np.ones(min(variable.max_points, order + 1)))[: order + 1]
    endless = sum(variable.max_points is None for variable in variables)
    rests = (
        min(math.comb(order - used + endless, endless), 10**100) for used in range(len(counts))
    )
    return float(sum(count * float(rest) for count, rest in zip(counts, rests, strict=True)))
