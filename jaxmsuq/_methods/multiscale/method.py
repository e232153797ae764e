"""The settings of the multiscale method, and its offline stage."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._checks import as_count, as_count_or_counts, as_tolerance, runs_eagerly
from ..._fem.grid import Grid
from ..._fem.partition import Partition
from ..._problem.diffusion import Diffusion, discretize
from ..._problem.model import Method, Model
from ..._problem.sources import (
    RANDOM_SOURCE_METHODS,
    PointSources,
    Source,
    SourceLike,
    as_source,
    check_finite,
    load_vector,
    require_deterministic,
    separate_wells,
)
from .coarse_sources import CoarseSources
from .fixed_order import build_at_order
from .model import MultiscaleModel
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
    """

    coarse: tuple[int, ...] | int = eqx.field(static=True)
    layers: int | None = eqx.field(static=True)
    tol: float = eqx.field(static=True)
    order: int | None = eqx.field(static=True)
    sources: tuple[Any, ...]

    def __init__(
        self,
        coarse: int | Sequence[int],
        layers: int | None = None,
        tol: float = 1e-3,
        order: int | None = None,
        sources: Sequence[SourceLike] | PointSources = (),
    ) -> None:
        self.coarse = as_count_or_counts("coarse", coarse)
        self.layers = None if layers is None else as_count("layers", layers)
        self.tol = as_tolerance("tol", tol)
        self.order = None if order is None else as_count("order", order, least=0)
        self.sources = tuple(sources) if isinstance(sources, Sequence) else (sources,)

    def _prepare(self, problem: Diffusion) -> Model:
        setting, coefficient = self._setting(problem), problem.coefficient
        if self.order is not None or not coefficient.variables:
            basis = build_at_order(setting, coefficient, self.order or 0)
        elif runs_eagerly(setting, coefficient):
            basis = build_to_tolerance(setting, coefficient, self.tol)
        else:
            raise ValueError(
                "Multiscale chooses its sizes from tol on the host, which cannot be done under "
                "jit, vmap or grad. Pass order=, or call prepare outside the transformation."
            )
        assert basis.fluxes is not None
        sources = _coarse_sources(
            problem.grid, setting.partition, setting.listed, basis.fluxes.cells
        )
        return MultiscaleModel(setting.discretization, sources, basis)

    def _setting(self, problem: Diffusion) -> Setting:
        grid = problem.grid
        counts = (self.coarse,) * grid.dimension if isinstance(self.coarse, int) else self.coarse
        if len(counts) != grid.dimension or np.greater(counts, grid.shape).any():
            raise ValueError(
                f"coarse must have one count for each axis, and none above the grid's "
                f"{grid.shape} cells, got {self.coarse}"
            )
        if self.layers is None:
            partition, layers = Partition(grid.shape, counts), None
        else:
            partition = Partition(grid.shape, counts, problem.boundary.closed(grid))
            layers = tuple(min(self.layers, count - 1) for count in counts)
        return Setting(discretize(problem), self._listed_loads(grid), partition, layers)

    def _listed_loads(self, grid: Grid) -> Float[Array, "listed *nodes"]:
        listed: list[Source] = []
        for index, item in enumerate(self.sources):
            name = f"sources[{index}]"
            source = as_source(name, item, grid)
            require_deterministic(name, source, RANDOM_SOURCE_METHODS)
            check_finite(name, source, grid)
            listed += separate_wells(source, grid)
        loads = [load_vector(source, grid) for source in listed]
        return jnp.stack(loads) if loads else jnp.zeros((0, *grid.node_shape))


_coarse_sources = jax.jit(CoarseSources, static_argnums=1)
