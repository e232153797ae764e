"""The `VariationalMultiscale` method."""

from collections.abc import Sequence
from typing import ClassVar, final

import equinox as eqx
from jaxtyping import ArrayLike

from ..._chaos.indices import IndexSet, as_order, highest_degree
from ..._checks import as_count, as_tolerance
from ..._problem.advection import AdvectionDiffusion
from ..._problem.model import Method, Model
from .transport_model import Settings, prepare_transport


@final
class VariationalMultiscale(Method):
    """Stochastic Galerkin for advection-diffusion, on cells too large to resolve its layers.

    Each element's own Green's function models the scales that are left out. That adds
    `E[tau (b . grad v) (b . grad u - f)]` to the equations, with the random `tau` inside the
    expectation: (4.8) of Jagalur-Mohan, Sahni, Doostan and Oberai, *Variational multiscale
    analysis: the fine-scale Green's function for stochastic partial differential equations*. In 2D
    and 3D, `tau` takes the element's length along the flow. Solutions have `iterations`.

    Args:
        order: A total degree, or a downward-closed `IndexSet`.
        points: The Gauss points for each variable on which an element depends. By default they are
            many where such variables are few, and a sparse grid takes over where they are many.
        tol: The factor by which the iteration must reduce the preconditioned residual.
        max_iterations: A solve that needs more fails.
    """

    order: int | IndexSet = eqx.field(static=True)
    points: int | None = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    max_iterations: int = eqx.field(static=True)

    _solves: ClassVar[tuple[type, ...]] = (AdvectionDiffusion,)
    _stabilized: ClassVar[bool] = True

    def __init__(
        self,
        order: int | IndexSet | ArrayLike | Sequence[Sequence[int]],
        *,
        points: int | None = None,
        tol: float = 1e-8,
        max_iterations: int = 1000,
    ) -> None:
        self.order = as_order(order)
        degree = highest_degree(self.order)
        self.points = None if points is None else as_count("points", points, least=degree + 1)
        self.tol = as_tolerance("tol", tol)
        self.max_iterations = as_count("max_iterations", max_iterations)

    def _prepare(self, problem: AdvectionDiffusion) -> Model:
        settings = Settings(
            self.order,
            self.tol,
            self.max_iterations,
            mean_based=False,
            stabilized=True,
            points=self.points,
        )
        return prepare_transport(problem, settings)
