"""Figures 3 to 5."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..plotting import label, panels, show_field
from .published import ONLINE
from .results import Results


def two_realizations(results: Results, case: int) -> Figure:
    figure, axes = panels(2, size=(4.6, 3.8))
    for index, panel in enumerate(axes):
        title = rf"$\log_{{10}} \kappa$, realization {index}"
        show_field(panel, np.log10(results.fields[case][index]), title)
    return figure


def online_convergence(results: Results) -> Figure:
    figure, (axes,) = panels(size=(5.6, 3.8))
    for clusters in ONLINE:
        unknowns, errors, _ = np.transpose(list(results.online(1, clusters).values()))
        axes.semilogy(
            unknowns, errors / 100, "o-", label=f"{clusters} cluster" + "s" * (clusters > 1)
        )
    label(axes, "Coarse unknowns of a realization", "Relative $L^2$ error, $e_{1,S}$")
    return figure


FIGURES: dict[int, Callable[[Results], Figure]] = {
    3: lambda results: two_realizations(results, 1),
    4: online_convergence,
    5: lambda results: two_realizations(results, 2),
}
