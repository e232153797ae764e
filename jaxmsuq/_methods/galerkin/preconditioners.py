"""Symmetric preconditioners, built on one factorization of the mean coefficient's matrix `K`."""

import abc
from typing import ClassVar, final

import equinox as eqx

from ..._fem.system import System
from ..._linalg.conjugate_gradients import Iteration, conjugate_gradients
from ..._problem.coefficients import LogAffine
from ..._problem.coupled.exponentials import factor_exponentials
from ..._problem.coupled.operator import Modes, Operator
from ..._problem.coupled.sweeps import Factored


class Preconditioner(eqx.Module):
    """An approximate inverse of the Galerkin matrix on the free nodes."""

    iterate: ClassVar[Iteration] = staticmethod(conjugate_gradients)

    @abc.abstractmethod
    def __call__(self, mean: System, residual: Modes) -> Modes: ...


@final
class MeanBased(Preconditioner):
    """`K^-1` for each polynomial.

    Powell and Elman, *Block-diagonal preconditioning for spectral stochastic finite-element
    systems*. The iterations depend on how far `a / E[a]` ranges, and not on the mesh.
    """

    def __call__(self, mean: System, residual: Modes) -> Modes:
        return mean.solve(residual)


@final
class Reciprocal(Preconditioner):
    """`K^-1 R K^-1`, where `R` is the Galerkin matrix with each cell's coupling inverted.

    It averages the coefficient harmonically, and so is the inverse itself where the flux does not
    depend on the outcome, or the terms are constant. If the couplings' eigenvalues span a ratio
    `c`, the condition number is at most `(1 + c)^2 / 4c` on any mesh, also where terms jump.
    """

    inverted: Operator

    def __call__(self, mean: System, residual: Modes) -> Modes:
        return mean.solve(self.inverted(mean.solve(residual)))


def reciprocal(field: LogAffine, operator: Operator) -> Reciprocal:
    """The preconditioner for the exact operator of `field`."""
    coupling = operator.coupling
    assert isinstance(coupling, Factored)
    rates, degree = field.terms.reshape(len(field.terms), -1), coupling.factors.shape[-1] - 1
    inverses = factor_exponentials(field.variables, rates, degree).inverse
    inverted = Factored(coupling.mean, inverses, coupling.inner, coupling.outer)
    return Reciprocal(Operator(operator.discretization, inverted))
