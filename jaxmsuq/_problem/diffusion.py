"""The diffusion problem."""

from collections.abc import Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import as_floats, is_concrete, refuse_where
from .._fem.boundary import Boundary, as_boundary
from .._fem.conditions import Condition
from .._fem.grid import Grid, as_grid
from .coefficients import Coefficient, as_coefficient
from .positivity import check_support, spoil_unless_positive


@final
class Diffusion(eqx.Module):
    """The problem `-div(a diag(anisotropy) grad u) = f`, such as steady Darcy flow.

    Args:
        grid: The domain. Elements are Q1, with `a` constant on each cell.
        coefficient: `a`: a number, a cell array, or a random field such as `Affine` or `Ensemble`.
            It must be positive in every active cell. Values in inactive cells are ignored.
        boundary: A list of `Dirichlet`, `Neumann` and `Robin` conditions. Faces that it does not
            name, and the edges of inactive cells, have no flow. `None` is zero on every face.
        anisotropy: A positive factor for each axis. It broadcasts to `(*grid.shape, dimension)`.
    """

    grid: Grid
    coefficient: Coefficient
    boundary: Boundary
    anisotropy: Float[Array, "..."]

    def __init__(
        self,
        grid: Grid,
        coefficient: ArrayLike | Coefficient,
        boundary: Condition | Sequence[Condition] | None = None,
        anisotropy: ArrayLike | Sequence[float] = 1.0,
    ) -> None:
        self.grid = as_grid(grid)
        coefficient = as_coefficient("coefficient", coefficient, grid)
        check_support("coefficient", coefficient, grid)
        self.coefficient = spoil_unless_positive(coefficient, grid)
        self.boundary = as_boundary(boundary, grid)
        self.anisotropy = _as_anisotropy(anisotropy, grid)


def _as_anisotropy(value: ArrayLike | Sequence[float], grid: Grid) -> Array:
    anisotropy, shape = as_floats("anisotropy", value), (*grid.shape, grid.dimension)
    sizes = zip(anisotropy.shape[::-1], shape[::-1], strict=False)
    if anisotropy.ndim > len(shape) or any(size not in (1, full) for size, full in sizes):
        raise ValueError(f"anisotropy must broadcast to {shape}, got shape {anisotropy.shape}")
    if is_concrete(anisotropy, grid):
        values = np.asarray(anisotropy)
        bad = ~((values > 0) & np.isfinite(values))
        if grid.active is not None and bad.any():
            bad = bad & np.asarray(grid.active)[..., None]
        refuse_where(bad, values, "anisotropy must be positive and finite")
    return anisotropy
