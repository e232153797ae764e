"""What every method provides: an offline stage that returns a model, which answers sources."""

import abc
import dataclasses
import warnings
from typing import Any, ClassVar

import equinox as eqx

from .._checks import is_concrete
from .._errors import AccuracyWarning, ConvergenceError
from .._fem.grid import Grid
from .._fem.system import Discretization
from .._linalg.devices import on_devices_of
from .diffusion import Diffusion
from .quantities import Quantity, checked_quantity
from .solution import Solution
from .sources import Source, SourceLike, as_source, check_finite

UNRESOLVED_WARNING = 0.2
"""The unresolved share of a source above which a model warns."""


class Model(eqx.Module):
    """A problem after its offline stage. Call it with a source to get a `Solution`.

    Calls work under `jit`, `vmap` and `grad`. A model is a pytree: pass it to a jitted function
    as an argument, so that its arrays are not compiled in as constants.

    Attributes:
        quantity: What it observes, or `None` for the field on the nodes.
    """

    _discretization: Discretization
    quantity: Quantity | None = dataclasses.field(default=None, kw_only=True)

    @property
    def grid(self) -> Grid:
        """The problem's grid."""
        return self._discretization.grid

    def __call__(self, source: SourceLike = 0.0) -> Solution:
        """The online stage.

        Args:
            source: A number, a function of the coordinates, a node array, a cell array,
                `PointSources` or, for methods on the fine grid, a random field in the coefficient's
                variables. A list that holds a function, wells or a random field is their sum.
        """
        checked = as_source("source", source, self.grid)
        with on_devices_of(self._discretization.anisotropy):
            solution = self._answer(checked)
        if is_concrete(solution.converged, solution.unresolved):
            self._report(solution, checked)
        return solution

    def observe(self, quantity: Quantity) -> "Model":
        """A model whose solutions are a `Probe`, an `Integral` or a `Flux` of this one's."""
        if self.quantity is not None:
            raise ValueError("this model already observes a quantity: observe the original model")
        return self._observe(checked_quantity(quantity, self._discretization))

    def __hash__(self) -> int:
        return id(self)  # `jax.jit(model)` hashes the model, and arrays have no hash.

    @abc.abstractmethod
    def _answer(self, source: Source) -> Solution:
        """The solution for a checked source. Its heavy parts are jitted one by one, so that
        another kind of source, or another quantity, does not compile the solve again."""

    def _observe(self, quantity: Quantity) -> "Model":
        """The model of a checked quantity."""
        return dataclasses.replace(self, quantity=quantity)

    def _report(self, solution: Solution, source: Source) -> None:
        if not solution.converged:
            check_finite("source", source, self.grid)
            raise ConvergenceError(f"The solve failed. {self._discretization.failure}")
        if (share := float(solution.unresolved)) > UNRESOLVED_WARNING:
            warnings.warn(
                f"The coarse grid leaves {share:.0%} of this source unresolved, so the solution "
                "may be far off. List wells, sharp sources and those that end at tight rock in "
                "Multiscale(sources=...), or use more coarse elements.",
                AccuracyWarning,
                stacklevel=3,
            )


class Method(eqx.Module):
    """The settings of one way to solve problems."""

    _solves: ClassVar[tuple[type, ...]] = (Diffusion,)
    """The kinds of problem that `prepare` lets through."""
    _takes_ensembles: ClassVar[bool] = False
    """Whether the coefficient may be an `Ensemble`."""
    _stabilized: ClassVar[bool] = False
    """Whether it suits cells that do not resolve the layers of a fast flow."""

    @abc.abstractmethod
    def _prepare(self, problem: Any) -> Model:
        """The offline stage."""
