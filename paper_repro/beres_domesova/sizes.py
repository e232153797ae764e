"""The parameters of the experiments, at the full and at the quick size."""

from typing import NamedTuple

SIGMA = 1.0
LENGTH = 0.3
TOLERANCE = 1e-5
"""The relative residual of the solves."""
TIGHT_TOLERANCE = 1e-9
"""The one that Figure 9 compares it with."""
LOOSE_TOLERANCE = 1e-3
"""That of the many solves of Figure 13, whose polynomials leave a far larger error."""


class Sizes(NamedTuple):
    """Bases and grids are counted along one axis."""

    spectrum_basis: int
    compared_bases: tuple[int, ...]
    reference_basis: int
    norm_cells: int
    """Of the midpoint rule for (28). Every compared basis divides it."""
    cells: int
    """Of Figures 8 to 15."""
    few_variables: int
    total_degrees: tuple[int, ...]
    tight_degrees: tuple[int, ...]
    """Those of them that are also solved to the tight tolerance."""
    tensor_degrees: tuple[int, ...]
    weighted_degrees: tuple[int, ...]
    """The total degrees whose sizes the weighted sets in few variables have."""
    many_variables: int
    indicator_degrees: tuple[int, ...]
    lowered_degrees: tuple[int, ...]
    """Of Figure 13, where they replace the last of `indicator_degrees` in one variable."""
    samples: int


FULL = Sizes(
    spectrum_basis=20,
    compared_bases=(4, 10, 20),
    reference_basis=48,
    norm_cells=400,
    cells=50,
    few_variables=5,
    total_degrees=(1, 2, 4, 7, 10),
    tight_degrees=(4, 7, 10),
    tensor_degrees=(1, 2, 4),
    weighted_degrees=(2, 4, 7, 10),
    many_variables=15,
    indicator_degrees=(2, 3, 4),
    lowered_degrees=(3, 2, 1),
    samples=2048,
)

QUICK = Sizes(
    spectrum_basis=10,
    compared_bases=(10,),
    reference_basis=20,
    norm_cells=100,
    cells=6,
    few_variables=5,
    total_degrees=(2, 4),
    tight_degrees=(4,),
    tensor_degrees=(2,),
    weighted_degrees=(2, 4),
    many_variables=5,
    indicator_degrees=(2, 4),
    lowered_degrees=(3,),
    samples=256,
)
