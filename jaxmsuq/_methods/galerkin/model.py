"""What the Galerkin models of both kinds of problem have in common."""

import abc

from ..._chaos.variables import Variable
from ..._errors import ConvergenceError
from ..._problem.expansion import Expansion, StochasticBasis
from ..._problem.model import Model
from ..._problem.solution import Solution
from ..._problem.sources import Source, check_finite, match_variables


class CoupledModel(Model):
    """A model that iterates on one system for all chaos coefficients."""

    basis: StochasticBasis
    """`DETERMINISTIC` if the variables, if any, come with the source."""

    def _answer(self, source: Source) -> Expansion:
        variables = match_variables(source, self.basis.variables)
        return self._solve(
            source, self.basis if self.basis.variables else self._basis_of(variables)
        )

    def _report(self, solution: Solution, source: Source) -> None:
        if not solution.converged:
            check_finite("source", source, self._discretization.grid)
            assert isinstance(solution, Expansion)
            raise ConvergenceError(self._failure(solution))

    @abc.abstractmethod
    def _basis_of(self, variables: tuple[Variable, ...]) -> StochasticBasis:
        """The polynomials in a source's own variables."""

    @abc.abstractmethod
    def _solve(self, source: Source, basis: StochasticBasis) -> Expansion: ...

    @abc.abstractmethod
    def _failure(self, solution: Expansion) -> str:
        """Why the iteration failed, and what to do."""
