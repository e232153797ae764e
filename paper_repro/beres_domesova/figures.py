"""Figures 2 to 15."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator

from ..plotting import label, panels, show_field
from .convergence import Curve
from .random_field import COMPARED_MODES, PAPER_REFERENCE_PIECES
from .results import Results
from .sizes import TIGHT_TOLERANCE, TOLERANCE

ROUNDING = 1e-13
"""Entries below this share of a matrix's largest count as zero."""

_WIDE = (6.0, 3.8)
_BASIS_NAMES = {
    "constant": "Piecewise constant",
    "trigonometric": "Trigonometric",
    "legendre": "Legendre",
}
_TOTAL = {"label": "Total degree", "color": "C0", "marker": "o"}
_TENSOR = {"label": "Tensor product", "color": "C1", "marker": "s"}
_WEIGHTED = {"label": "Weighted", "color": "C2", "marker": "^"}
_H1_ERROR = "Mean $H^1$ error"


def nonzero(matrix: np.ndarray) -> np.ndarray:
    """Which entries are more than rounding."""
    return np.abs(matrix) > ROUNDING * np.abs(matrix).max()


def covariance_pattern(results: Results) -> Figure:
    matrix, parity = results.parity_blocks
    order = np.argsort(parity, kind="stable")
    figure, (left, right) = panels(2, size=(3.6, 3.6))
    _pattern(left, matrix, "Ordered by degree")
    _pattern(right, matrix[np.ix_(order, order)], "Ordered by parity")
    return figure


def eigenvalues(results: Results) -> Figure:
    values = results.spectrum.eigenvalues
    numbers = np.arange(1, len(values) + 1)
    figure, (left, right) = panels(2)
    left.semilogy(numbers, values, ".", markersize=3)
    label(left, "Number", "Eigenvalue")
    right.semilogx(numbers, results.spectrum.captured, ".", markersize=3)
    right.set_ylim(0, 1)
    label(right, "Terms kept", "Share of the variance")
    return figure


def eigenfunctions(results: Results) -> Figure:
    figure, axes = panels(2, size=(4.4, 3.5))
    for each, mode, values in zip(
        axes, COMPARED_MODES, results.spectrum.eigenfunctions, strict=True
    ):
        show_field(each, values, f"Eigenfunction {mode}", signed=values.min() < 0)
    return figure


def basis_error(results: Results, mode: int) -> Figure:
    functions, errors, floor = results.basis_errors
    column = COMPARED_MODES.index(mode)
    figure, (axes,) = panels(size=_WIDE)
    for (basis, values), marker in zip(errors.items(), "os^", strict=True):
        axes.loglog(functions, values[:, column], marker=marker, label=_BASIS_NAMES[basis])
    name = f"Error of {PAPER_REFERENCE_PIECES}² constants (estimate)"
    axes.axhline(floor[column], color="gray", linestyle="--", label=name)
    axes.set_xticks(functions, [str(count) for count in functions])
    axes.xaxis.set_minor_locator(NullLocator())
    label(axes, "Basis functions", "$L^2$ error", f"Term {mode}")
    return figure


def system_pattern(results: Results) -> Figure:
    system = results.small_system
    figure, (left, right) = panels(2, size=(3.8, 3.8))
    _pattern(left, system.by_polynomial, "A block for each polynomial")
    _pattern(right, system.by_node, "A block for each node")
    return figure


def moments(results: Results) -> Figure:
    figure, (left, right) = panels(2, size=(4.4, 3.5))
    show_field(left, results.pressure.mean, "Mean pressure")
    show_field(right, results.pressure.std, "Standard deviation")
    return figure


def error_by_tolerance(results: Results) -> Figure:
    figure, (left, right) = panels(2)
    for curve, style, name in (
        (results.total_degree, "o-", f"Residual {TOLERANCE:.0e}"),
        (results.tightly_solved, "x--", f"Residual {TIGHT_TOLERANCE:.0e}"),
    ):
        left.semilogy(curve.degrees, curve.l2, style, fillstyle="none", markersize=8, label=name)
        right.semilogy(curve.degrees, curve.h1, style, fillstyle="none", markersize=8, label=name)
    _label_counts(left, "Total degree", "Mean $L^2$ error")
    _label_counts(right, "Total degree", _H1_ERROR)
    return figure


def error_by_degree(results: Results) -> Figure:
    figure, (axes,) = panels(size=_WIDE)
    for curve, style in ((results.total_degree, _TOTAL), (results.tensor, _TENSOR)):
        axes.semilogy(curve.degrees, curve.h1, **style)
    _label_counts(axes, "Degree $n$", _H1_ERROR)
    return figure


def error_by_size(results: Results) -> Figure:
    figure, (axes,) = panels(size=_WIDE)
    _against_size(axes, "", (results.total_degree, _TOTAL), (results.tensor, _TENSOR))
    return figure


def indicators(results: Results) -> Figure:
    degrees, alone, removed = results.indicators
    names = [f"Total degree {degree}" for degree in degrees]
    figure, (left, right) = panels(2)
    _shares(left, alone, names, "Error along one variable")
    _shares(right, removed, names, "Error lost when one variable is zero")
    return figure


def sensitivity(results: Results) -> Figure:
    degree, lowered_degrees, increase = results.sensitivity
    figure, (axes,) = panels(size=_WIDE)
    for lowered, values in zip(lowered_degrees, increase, strict=True):
        name = f"Degree {degree} lowered to {lowered}"
        axes.semilogy(_numbers(values), 100 * values, "o-", label=name)
    axes.set_xticks(_numbers(increase[0]))
    axes.margins(y=0.2)
    label(axes, "Variable", "Increase of the mean $H^1$ error (%)")
    return figure


def estimate(results: Results) -> Figure:
    figure, (axes,) = panels(size=_WIDE)
    axes.bar(_numbers(results.estimate), results.estimate)
    axes.set(xticks=_numbers(results.estimate), axisbelow=True)
    label(axes, "Variable", "$L^2$ distance of its term from a constant")
    return figure


def error_by_index_set(results: Results) -> Figure:
    figure, (left, right) = panels(2)
    few = (results.total_degree, _TOTAL), (results.tensor, _TENSOR), (results.weighted, _WEIGHTED)
    many = (results.total_degree_of_many, _TOTAL), (results.weighted_of_many, _WEIGHTED)
    _against_size(left, f"{results.few.variables} variables", *few)
    _against_size(right, f"{results.many.variables} variables", *many)
    right.set_xticks(sizes := results.weighted_of_many.sizes, [f"{size:,}" for size in sizes])
    return figure


FIGURES: dict[int, Callable[[Results], Figure]] = {
    2: covariance_pattern,
    3: eigenvalues,
    4: eigenfunctions,
    5: lambda results: basis_error(results, COMPARED_MODES[0]),
    6: lambda results: basis_error(results, COMPARED_MODES[1]),
    7: system_pattern,
    8: moments,
    9: error_by_tolerance,
    10: error_by_degree,
    11: error_by_size,
    12: indicators,
    13: sensitivity,
    14: estimate,
    15: error_by_index_set,
}


def _pattern(axes: Axes, matrix: np.ndarray, title: str) -> None:
    axes.imshow(nonzero(matrix), cmap="Blues", interpolation="nearest")
    axes.set(xlabel="Column", ylabel="Row", title=title)
    axes.locator_params(integer=True, nbins=6)


def _label_counts(axes: Axes, x: str, y: str) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, x, y)


def _against_size(axes: Axes, title: str, *curves: tuple[Curve, dict]) -> None:
    for curve, style in curves:
        axes.loglog(curve.sizes, curve.h1, **style)
    axes.xaxis.set_minor_formatter(NullFormatter())
    label(axes, "Polynomials", _H1_ERROR, title)


def _shares(axes: Axes, rows: np.ndarray, names: list[str], title: str) -> None:
    for values, name in zip(rows, names, strict=True):
        axes.plot(_numbers(values), values / values.sum(), "o-", markersize=4, label=name)
    axes.set_xticks(_numbers(rows[0]))
    axes.set_ylim(bottom=min(0, *axes.get_ylim()))
    label(axes, "Variable", "Share of the sum over the variables", title)


def _numbers(values: np.ndarray) -> np.ndarray:
    return np.arange(1, len(values) + 1)
