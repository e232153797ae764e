"""The settings of the multiscale method, and its offline stage."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._chaos.indices import as_index_set
from ..._chaos.variables import Variable
from ..._checks import as_count, as_count_or_counts, as_tolerance, runs_eagerly
from ..._fem.grid import Grid
from ..._fem.partition import Partition, coarse_counts
from ..._problem.diffusion import Diffusion
from ..._problem.model import Method, Model
from ..._problem.problems import discretize
from ..._problem.sources import (
    PointSources,
    Source,
    SourceLike,
    load_vector,
    separate_wells,
)
from .coarse_sources import checked_source, coarse_sources
from .fixed_order import build_at_order
from .local_randomness import build_from_anchor
from .locality import is_local
from .model import MultiscaleModel
from .nodal.build import build_nodal, check_accuracy, check_applies
from .nodal.truncation import Truncation, find_families
from .nodal.windows import Windows
from .setting import Setting
from .to_tolerance import build_to_tolerance


@final
class Multiscale(Method):
    """A multiscale stochastic basis, built once, that answers any source the coarse grid resolves.

    The basis minimizes energy under constraints on a coarse grid, after Hou, Ma and Zhang, *A model
    reduction method for multiscale elliptic PDEs with random coefficients using an optimization
    approach*. A source is replaced by its L2 projection onto the coarse grid's hat functions and
    `sources`, and `Solution.unresolved` is the share that this misses.

    Args:
        coarse: The number of coarse elements along each axis, or one number for all. It need not
            divide the grid.
        layers: `None` for the global basis, whose size is the fine grid's times the coarse grid's.
            A number localizes each element's correctors to that many rings of elements around it.
            Two or three are usual. `prepare` warns if they leave an error above 5 %.
        tol: The accuracy sought in the random variables: the L2 error over space and outcomes,
            relative to the standard deviation, for typical sources. `prepare` raises
            `ConvergenceError` if it cannot reach it.
        order: Fixes the total degree of the chaos instead, and with it every size, so that
            `prepare` runs under `jit` and `grad`. The basis is then not compressed.
        sources: Loads that the coarse grid cannot resolve, such as wells. Any combination of them
            is then solved as well as a smooth source. Each point of a `PointSources` counts as one.
        local: Whether to treat each variable only where it acts, which suits many variables that
            each touch a small part of the grid. `None` does so for more than 12 that touch a
            quarter of it or less on average. It cannot be done under `jit` or `grad`. Polynomials
            then join only neighbouring variables, and `prepare` warns if it stops short of `tol`.
        constrained: `N_xi`, the number of polynomials in the constraints (15). This or either of
            the next two selects the basis exactly as the paper defines it, which needs `order` and
            zero on the whole boundary. It is slower and less accurate than the default.
        radius: That of the patches (20)-(22), in coarse elements. `None` is the global (14)-(15).
        truncation: A function from a coarse node's coordinates to the highest degree of each
            variable in that node's functions, as in section 5.3.
    """

    coarse: tuple[int, ...] | int = eqx.field(static=True)
    layers: int | None = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    order: int | None = eqx.field(static=True)
    sources: tuple[Any, ...]
    local: bool | None = eqx.field(static=True)
    constrained: int | None = eqx.field(static=True)
    radius: float | None = eqx.field(static=True)
    truncation: Truncation | None = eqx.field(static=True)

    def __init__(
        self,
        coarse: int | Sequence[int],
        layers: int | None = None,
        tol: float = 1e-3,
        order: int | None = None,
        sources: Sequence[SourceLike] | PointSources = (),
        *,
        local: bool | None = None,
        constrained: int | None = None,
        radius: float | None = None,
        truncation: Truncation | None = None,
    ) -> None:
        self.coarse = as_count_or_counts("coarse", coarse)
        self.layers = None if layers is None else as_count("layers", layers)
        self.tol = as_tolerance("tol", tol)
        self.order = None if order is None else as_count("order", order, least=0)
        self.sources = tuple(sources) if isinstance(sources, Sequence) else (sources,)
        if not isinstance(local, bool | None):
            raise ValueError(f"local must be True, False or None, got {local!r}")
        if constrained is None and (radius is not None or truncation is not None):
            constrained = 1
        self.constrained = None if constrained is None else as_count("constrained", constrained)
        self.radius = None if radius is None else _as_radius(radius)
        self.local, self.truncation = local, truncation
        self._check_paper_options()

    def _prepare(self, problem: Diffusion) -> Model:
        setting, coefficient = self._setting(problem), problem.coefficient
        if self.constrained is not None:
            return self._prepare_nodal(problem, setting.partition, self.constrained)
        if self._is_local(problem):
            basis = build_from_anchor(setting, coefficient, self.order, self.tol)
        elif self.order is not None or not coefficient.variables:
            basis = build_at_order(setting, coefficient, self.order or 0)
        elif runs_eagerly(setting, coefficient):
            basis = build_to_tolerance(setting, coefficient, self.tol)
        else:
            raise ValueError(
                "Multiscale chooses its sizes from tol on the host, which cannot be done under "
                "jit, vmap or grad. Pass order=, or call prepare outside the transformation."
            )
        assert basis.fluxes is not None
        sources = coarse_sources(
            problem.grid, setting.partition, setting.listed, basis.fluxes.cells
        )
        return MultiscaleModel(setting.discretization, sources, basis, setting.layers)

    def _prepare_nodal(self, problem: Diffusion, partition: Partition, constrained: int) -> Model:
        discretization, field = discretize(problem), problem.coefficient
        check_applies(discretization, partition.counts)
        if field.variables and self.order is None:
            raise ValueError("The paper's basis needs order, the total degree of its polynomials.")
        windows, local = Windows(partition, self.radius), self._is_local(problem)
        families = find_families(
            field, problem.grid, windows, self.order or 0, self.truncation, local
        )
        model = build_nodal(discretization, field, windows, families, constrained, self.tol)
        if self.radius is not None or self.truncation is not None:
            check_accuracy(model, field)
        return model

    def _refined(self, variables: Sequence[Variable]) -> "Multiscale":
        """The next finer resolution in the random variables."""
        if self.order is None:
            return dataclasses.replace(self, tol=self.tol / 4)
        if self.radius is None or self.constrained is None:
            return dataclasses.replace(self, order=self.order + 1)
        degrees = as_index_set(self.order + 1, variables).array.sum(axis=1)
        constrained = np.count_nonzero(degrees <= degrees[min(self.constrained, len(degrees) - 1)])
        return dataclasses.replace(self, order=self.order + 1, constrained=int(constrained))

    def _is_local(self, problem: Diffusion) -> bool:
        if not problem.coefficient.variables or self.local is False:
            return False
        if runs_eagerly(problem):
            return self.local or is_local(problem.coefficient, problem.grid)
        if self.local:
            raise ValueError(
                "local=True finds where each variable acts on the host, which cannot be done under "
                "jit, vmap or grad. Call prepare outside the transformation."
            )
        return False

    def _setting(self, problem: Diffusion) -> Setting:
        grid = problem.grid
        counts = coarse_counts(self.coarse, grid.shape)
        if self.layers is None:
            partition, layers = Partition(grid.shape, counts), None
        else:
            partition = Partition(grid.shape, counts, problem.boundary.closed(grid))
            layers = tuple(min(self.layers, count - 1) for count in counts)
        return Setting(discretize(problem), self._listed_loads(grid), partition, layers)

    def _listed_loads(self, grid: Grid) -> Float[Array, "listed *nodes"]:
        listed: list[Source] = []
        for index, item in enumerate(self.sources):
            listed += separate_wells(checked_source(f"sources[{index}]", item, grid), grid)
        loads = [load_vector(source, grid) for source in listed]
        return jnp.stack(loads) if loads else jnp.zeros((0, *grid.node_shape))

    def _check_paper_options(self) -> None:
        if self.truncation is not None and not callable(self.truncation):
            raise ValueError(
                "truncation must be a function from a coarse node's coordinates to a degree for "
                f"each variable, got {self.truncation!r}"
            )
        if self.constrained is not None and (self.layers is not None or self.sources):
            raise ValueError(
                "constrained, radius and truncation select the paper's basis, which takes neither "
                "layers nor sources"
            )


def _as_radius(radius: object) -> float:
    if (
        isinstance(radius, bool)
        or not isinstance(radius, numbers.Real)
        or not 0 < float(radius) < math.inf
    ):
        raise ValueError(f"radius must be a positive number of coarse elements, got {radius!r}")
    return float(radius)
