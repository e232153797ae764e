"""The parameters. Our copy of the paper's text has lost its formulas, so the values are ours."""

from ..tables import Setting

DIFFUSIVITY, ELEMENTS, ORDER = 1e-3, 20, 2
OUTCOME = (0.7, 0.1, 0.9, 0.3, 0.5)
"""The outcome that is drawn. With one variable it is the first entry."""

LOCAL_DIFFUSIVITY, HIGHER_ORDER = 1e-2, 4
"""At the smaller diffusivity, what leaks from the source's element is too close to rounding."""
PULSE_CELLS, PULSE_CELL = 400, 210
"""The source of section 4.2 fills one cell of a finer grid."""

Refinements = tuple[tuple[int, int], ...]
"""The elements and the order of each plain Galerkin solve of Figure 8."""
FULL: Refinements = ((20, 2), (80, 2), (320, 3), (1280, 3), (2560, 4))
QUICK: Refinements = ((20, 2), (1000, 2))


def settings(refinements: Refinements) -> list[Setting]:
    """Everything that we could not read in the paper, and everything that we do differently."""
    centre = (PULSE_CELL + 0.5) / PULSE_CELLS
    return [
        Setting("Velocity in each region", None, "b = 1 + xi², with xi uniform on (0, 1)"),
        Setting("Figs. 1 to 3: diffusivity", None, f"{LOCAL_DIFFUSIVITY:g}"),
        Setting(
            "Figs. 1 to 3: source",
            None,
            f"H_0 + H_1 + H_2 times a unit pulse of width 1/{PULSE_CELLS} at x = {centre:.3f}",
        ),
        Setting("Fig. 3: higher order", None, str(HIGHER_ORDER)),
        Setting("Figs. 4 to 10: diffusivity, source", None, f"{DIFFUSIVITY:g}, 1"),
        Setting("Elements", None, f"{ELEMENTS} equal ones on (0, 1)"),
        Setting("Order", "2", str(ORDER)),
        Setting("Figs. 7 to 10: regions", None, "five of equal length"),
        Setting("Figs. 4, 7, 8: outcome", None, f"{OUTCOME[0]}, and {OUTCOME}"),
        Setting("Fig. 8: elements, order", None, ", ".join(map(str, refinements))),
        Setting("Figs. 7 to 10: reference", "The finest Galerkin solution", "the closed form"),
    ]
