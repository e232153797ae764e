"""The parameters of the experiments, at the full and at the quick size."""

from typing import NamedTuple

PAPER_TOL = 1e-2
"""Of the paper's basis, whose iterations then stop at a residual of 1e-4."""
LOCAL_TOL = 1e-2
"""Of the default basis in twelve variables."""


class Sizes(NamedTuple):
    """Cells and coarse elements are counted along one axis."""

    cells: int
    coarse: int
    sources: int
    gauss_points: tuple[int, int]
    """For each variable, in the references for (65) and (67)."""
    samples: int
    """In the reference for (68)."""
    three_order: int
    one_order: int
    twelve_order: int
    one_coarse: tuple[int, ...]
    three_coarse: tuple[int, ...]
    patch_coarse: tuple[int, ...]
    radius: int
    order_coarse: int
    orders: tuple[int, ...]
    decay_cells: int
    decay_coarse: int
    decay_order: int


FULL = Sizes(
    cells=256,
    coarse=8,
    sources=20,
    gauss_points=(7, 5),
    samples=1024,
    three_order=4,
    one_order=7,
    twelve_order=3,
    one_coarse=(4, 8, 16, 32, 64),
    three_coarse=(5, 10, 12, 15),
    patch_coarse=(4, 8, 16),
    radius=3,
    order_coarse=16,
    orders=tuple(range(1, 16)),
    decay_cells=96,
    decay_coarse=12,
    decay_order=3,
)

QUICK = Sizes(
    cells=24,
    coarse=8,
    sources=3,
    gauss_points=(5, 4),
    samples=256,
    three_order=4,
    one_order=5,
    twelve_order=1,
    one_coarse=(4, 8, 12),
    three_coarse=(5, 12),
    patch_coarse=(8,),
    radius=2,
    order_coarse=12,
    orders=(1, 2, 3, 4, 5, 9),
    decay_cells=24,
    decay_coarse=8,
    decay_order=5,
)
