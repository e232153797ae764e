"""The paper's parameters beside ours."""

import jaxmsuq as mq

from ..tables import Setting
from .problems import truncation
from .sizes import LOCAL_TOL, Sizes


def settings(sizes: Sizes) -> list[Setting]:
    """Everything that the paper leaves out, and everything that we do differently."""
    first, second = sizes.gauss_points
    truncated = len(mq.IndexSet.total_degree(12, sizes.twelve_order, truncation(0, 0).tolist()))
    return [
        Setting("Fine grid", "256²", f"{sizes.cells}²"),
        Setting("Elements", "triangles", "bilinear, with the coefficient constant on each cell"),
        Setting("Coarse grid", "8²", f"{sizes.coarse}²"),
        Setting("Sources", "20", str(sizes.sources)),
        Setting("Order in three variables", "4", str(sizes.three_order)),
        Setting("Order in one variable", "7", str(sizes.one_order)),
        Setting("Constrained polynomials, N_xi", None, "1"),
        Setting("Patches", None, f"the whole domain; in Fig. 6 also a radius of {sizes.radius}"),
        Setting(
            "Reference",
            "a sparse grid of 207 nodes",
            f"{first}³ and {second}³ Gauss nodes for (65) and (67), {sizes.samples:,} Sobol points "
            "for (68)",
        ),
        Setting(
            "Fig. 5: decay",
            None,
            f"(66) on {sizes.decay_cells}² cells and {sizes.decay_coarse}² coarse elements, at "
            f"order {sizes.decay_order}",
        ),
        Setting("Figs. 6, 7, 11, 12: source", None, "that of Fig. 4, projected onto the hats"),
        Setting("Figs. 10, 14: sources", None, "those of Fig. 2"),
        Setting("Fig. 13: D_4", "[5/8, 7/8] by [7/8, 7/8]", "[5/8, 7/8]²"),
        Setting(
            "Fig. 14: truncation",
            "11 degrees for 12 variables, said to give 49 polynomials",
            f"3 in the nearest region and 1 in the next: {truncated} polynomials",
        ),
        Setting("The default basis", None, f"global, with tol=1e-3, or {LOCAL_TOL:g} for (68)"),
    ]
