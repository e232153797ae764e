"""The `Galerkin` method and its model."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar, final, get_args

import equinox as eqx
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ..._chaos.indices import IndexSet, as_order
from ..._chaos.variables import Variable
from ..._checks import as_choice, as_count, as_tolerance
from ..._fem.system import SINGULAR, Discretization
from ..._problem.advection import AdvectionDiffusion
from ..._problem.coefficients import Coefficient, LogAffine
from ..._problem.coupled.fields import couple, uncoupled
from ..._problem.coupled.operator import Operator
from ..._problem.coupled.sweeps import Factored
from ..._problem.expansion import Expansion, StochasticBasis
from ..._problem.model import Method, Model
from ..._problem.problems import Problem, discretize
from ..._problem.sources import Source
from .blocks import block_floats, double_block
from .loads import load_modes
from .model import CoupledModel
from .orders import choose_basis
from .preconditioners import MeanBased, Preconditioner, reciprocal
from .solver import Solver, factorize_mean, lift_boundary, measure_modes, solve_modes
from .transport_model import Settings, prepare_transport

_TRUNCATED = "The truncated coefficient makes the matrix indefinite: raise coefficient_order."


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
            GMRES, for comparison. For `AdvectionDiffusion`, `"auto"` factorizes the whole system
            if that fits in a quarter of the memory, and is `"mean"` otherwise.
    """

    order: int | IndexSet = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    max_iterations: int = eqx.field(static=True)
    coefficient_order: int | None = eqx.field(static=True)
    preconditioner: str = eqx.field(static=True)

    _solves: ClassVar[tuple[type, ...]] = get_args(Problem)

    def __init__(
        self,
        order: int | IndexSet | ArrayLike | Sequence[Sequence[int]],
        *,
        tol: float = 1e-8,
        max_iterations: int = 1000,
        coefficient_order: int | None = None,
        preconditioner: str = "auto",
    ) -> None:
        self.order = as_order(order)
        self.tol = as_tolerance("tol", tol)
        self.max_iterations = as_count("max_iterations", max_iterations)
        if coefficient_order is not None:
            coefficient_order = as_count("coefficient_order", coefficient_order, least=0)
        self.coefficient_order = coefficient_order
        self.preconditioner = as_choice("preconditioner", preconditioner, ("auto", "mean", "block"))

    def _prepare(self, problem: Problem) -> Model:
        if isinstance(problem, AdvectionDiffusion):
            return prepare_transport(problem, self._transport_settings())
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
            discretization, basis, self, solver, lift_boundary(discretization, mean)
        )

    def _transport_settings(self) -> Settings:
        if self.coefficient_order is not None or self.preconditioner == "block":
            raise ValueError(
                'coefficient_order and preconditioner="block" apply to Diffusion only: leave them '
                "out for AdvectionDiffusion"
            )
        mean_based = self.preconditioner == "mean"
        return Settings(self.order, self.tol, self.max_iterations, mean_based)

    def _basis(
        self, discretization: Discretization, variables: tuple[Variable, ...]
    ) -> StochasticBasis:
        """The polynomials, unless a solve with them would not fit in memory."""
        floats = functools.partial(self._floats, discretization)
        return choose_basis(self.order, variables, discretization.grid, floats)

    def _floats(self, discretization: Discretization, count: float) -> float:
        """What a solve with `count` polynomials holds at once."""
        grid = discretization.grid
        vectors = (12 + 3 * 2**grid.dimension) * math.prod(grid.node_shape) * count
        blocks = block_floats(discretization, count) if self.preconditioner == "block" else 0
        return vectors + blocks + discretization.working_floats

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
class GalerkinModel(CoupledModel):
    method: Galerkin
    solver: Solver
    lift: Float[Array, "*nodes"]

    def _basis_of(self, variables: tuple[Variable, ...]) -> StochasticBasis:
        return self.method._basis(self._discretization, variables)

    def _solve(self, source: Source, basis: StochasticBasis) -> Expansion:
        loads = load_modes(source, self.grid, basis)
        modes, convergence = solve_modes(self.solver, self.lift, loads)
        measured = measure_modes(self.quantity, self.solver, modes, loads)
        return Expansion(measured, basis, convergence=convergence)

    def _failure(self, solution: Expansion) -> str:
        assert solution.convergence is not None
        iterations, residual = solution.convergence
        if np.isfinite(residual) and residual > self.method.tol:
            return (
                f"The Galerkin solve stopped at a relative residual of {residual:.1e} after "
                f"{iterations} iterations, above tol={self.method.tol:g}. Raise max_iterations or "
                "tol, lower the order, or use Collocation."
            )
        cause = SINGULAR if self.method.coefficient_order is None else _TRUNCATED
        return f"The Galerkin solve broke down after {iterations} steps. {cause}"
