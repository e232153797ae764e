"""Advection-diffusion by stochastic Galerkin, plain or stabilized: the two stages."""

import math
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.indices import IndexSet
from ..._chaos.variables import Variable
from ..._fem.system import Discretization
from ..._linalg.memory import memory_limit
from ..._linalg.minimal_residuals import RESTART
from ..._problem.advection import AdvectionDiffusion
from ..._problem.expansion import Expansion, StochasticBasis
from ..._problem.model import Model
from ..._problem.problems import discretize
from ..._problem.sources import Source
from .loads import load_modes
from .model import CoupledModel
from .orders import choose_basis
from .transport_loads import add_upwind_loads
from .transport_solver import (
    TransportOperator,
    TransportSolver,
    factorize_coupled,
    measure_coupled,
    solve_coupled,
)
from .transport_weights import Weights, couple_weights, unit_matrices

_EXACT_SHARE = 0.25
"""The share of the machine's memory that factorizing the whole coupled system may take."""
_MOST_FLOATS = 2**31
"""The same on any machine, since fronts are indexed by 32-bit integers."""


@final
class Settings(eqx.Module):
    """What `Galerkin` and `VariationalMultiscale` ask for."""

    order: int | IndexSet = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    limit: int = eqx.field(static=True)
    mean_based: bool = eqx.field(static=True)
    """Whether to precondition with the mean even where the whole system could be factorized."""
    stabilized: bool = eqx.field(static=True, default=False)
    points: int | None = eqx.field(static=True, default=None)

    def basis(
        self, discretization: Discretization, variables: tuple[Variable, ...]
    ) -> StochasticBasis:
        grid = discretization.grid
        parts = len(unit_matrices(grid.spacing, self.stabilized)) * 2**grid.dimension
        each = (2 * RESTART + 4 * parts) * math.prod(grid.node_shape)
        return choose_basis(
            self.order, variables, grid, lambda count: each * count + discretization.working_floats
        )


def prepare_transport(problem: AdvectionDiffusion, settings: Settings) -> Model:
    """Integrate the weights, and factorize the coupled system or, if that is large, its mean."""
    discretization = discretize(problem)
    discretization.require_memory()
    basis = settings.basis(discretization, problem.coefficient.variables)
    weights = Weights(problem.coefficient, problem.grid, settings.stabilized)
    coupling, upwind = couple_weights(weights, basis.indices, settings.points)
    operator, count = (
        TransportOperator(discretization, coupling, settings.stabilized),
        len(basis.degrees),
    )
    room = min(_EXACT_SHARE * memory_limit() / 8, _MOST_FLOATS)
    exact = not settings.mean_based and count**2 * discretization.working_floats <= room
    factors = factorize_coupled(operator, count if exact else 1)
    solver = TransportSolver(operator, factors, settings.tol, settings.limit)
    return TransportModel(
        discretization, basis, settings, solver, weights if settings.stabilized else None, upwind
    )


@final
class TransportModel(CoupledModel):
    settings: Settings
    solver: TransportSolver
    weights: Weights | None
    upwind: Float[Array, "axes cells polynomials"] | None
    """The chaos coefficients of `tau b`. This and `weights` serve the stabilizing load."""

    def _basis_of(self, variables: tuple[Variable, ...]) -> StochasticBasis:
        return self.settings.basis(self._discretization, variables)

    def _solve(self, source: Source, basis: StochasticBasis) -> Expansion:
        loads = load_modes(source, self.grid, basis)
        if self.weights is not None and self.upwind is not None:
            points = self.settings.points
            loads = add_upwind_loads(loads, source, self.weights, self.upwind, basis, points)
        modes, convergence = solve_coupled(self.solver, loads)
        measured = measure_coupled(self.quantity, self.solver.operator, modes, loads)
        return Expansion(measured, basis, convergence=convergence)

    def _failure(self, solution: Expansion) -> str:
        assert solution.convergence is not None
        iterations, residual = solution.convergence
        if not np.isfinite(residual):
            return f"The solve broke down. {self._discretization.failure}"
        remedy = (
            "The preconditioner is the mean operator, which suits a velocity that keeps its "
            "direction. Raise max_iterations or tol, or use fewer polynomials or cells, so that "
            "the whole system can be factorized."
        )
        if self.solver.is_exact(len(solution.indices)):
            remedy = self._discretization.failure
            remedy += " If the residual will do, raise tol." if residual < 1e-3 else ""
        return (
            f"The solve stopped at a relative residual of {residual:.1e} after {iterations} "
            f"iterations, above tol={self.settings.tol:g}. {remedy}"
        )
