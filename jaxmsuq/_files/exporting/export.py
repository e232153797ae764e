"""`export`."""

from collections.abc import Mapping, Sequence

from jaxtyping import ArrayLike

from ..._fem.grid import Grid, as_grid
from ..._problem.solution import Solution
from ..paths import PathLike, as_path, replacing
from .arrays import write_netcdf, write_npz
from .fields import collect
from .table import write_csv
from .vtk import write_legacy, write_vti

_WRITERS = {
    ".vti": write_vti,
    ".vtk": write_legacy,
    ".nc": write_netcdf,
    ".npz": write_npz,
    ".csv": write_csv,
}
_Result = Solution | ArrayLike | Sequence[float] | Sequence[str]


def export(path: PathLike, grid: Grid, solution: _Result | Mapping[str, _Result]) -> None:
    """Write results for other programs. An existing file is replaced only by a complete one.

    A solution gives `mean`, `std` and, if it has one, `standard_error`. Values outside the active
    cells are NaN.

    Args:
        path: Its suffix picks the format: `.vti` or `.vtk` for ParaView, `.nc` for xarray, `.npz`,
            or `.csv`. Observed quantities go to any but the first two.
        grid: The problem's grid.
        solution: A solution, a node or cell array, or a dictionary of those by name. A solution
            named `head` gives `head_mean` and `head_std`. A `.csv` file also takes lists of text,
            such as the names of wells.
    """
    target = as_path(path)
    if (suffix := target.suffix.lower()) not in _WRITERS:
        raise ValueError(f"path must end in one of {', '.join(_WRITERS)}, got {str(path)!r}")
    as_grid(grid)
    fields = collect(grid, solution)
    with replacing(target) as draft:
        _WRITERS[suffix](draft, grid, fields)
