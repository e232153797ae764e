"""The figures of section 4."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plotting import label, panels
from .layers import NODES, Layers
from .locality import OUTCOMES, POINTS
from .parameters import ORDER
from .results import Results

_LINE = np.linspace(0, 1, 2001)
_DRAWN = (0, 25, 50, 75, 100)
"""The places in `OUTCOMES` of the curves that are drawn."""
_STYLES = {"Galerkin": ("C3", "s"), "VMS": ("C0", "o")}


def operators(results: Results) -> Figure:
    figure, both = panels(2)
    fields = {"$G$": results.whole, "$G'$": results.fine[ORDER]}
    for axes, (name, field) in zip(both, fields.items(), strict=True):
        for place in _DRAWN:
            axes.plot(POINTS, field.values[place], label=rf"$\xi$ = {OUTCOMES[place]:g}")
        label(axes, "$x$", "value", f"{name} of a narrow source")
    return figure


def leakage(results: Results) -> Figure:
    figure, (axes,) = panels(size=(6.4, 3.6))
    fields = {f"order {order}": field for order, field in results.fine.items()}
    for name, field in (fields | {"order 2, uneven nodes": results.fine_on_uneven_nodes}).items():
        axes.semilogy(POINTS, np.linalg.norm(field.coefficients, axis=0), label=name)
    axes.axvspan(*POINTS[results.fine[ORDER].ends], color="0.9")
    axes.set(xlim=(0.3, 0.7), ylim=(1e-14, 10))
    label(axes, "$x$", "root mean square", "The fine scales around the source's element")
    return figure


def at_element_ends(results: Results) -> Figure:
    figure, grid = panels(2, 2, (4.8, 2.8))
    curves = [(order, field, end) for order, field in results.fine.items() for end in field.ends]
    for axes, (order, field, end) in zip(grid, curves, strict=True):
        axes.plot(OUTCOMES, field.values[:, end])
        axes.ticklabel_format(axis="y", scilimits=(0, 0))
        label(axes, r"$\xi$", "$u'$", f"Order {order}, $x$ = {POINTS[end]:g}")
    return figure


def one_variable(results: Results) -> Figure:
    figure, (left, right) = panels(2)
    for xi in OUTCOMES[list(_DRAWN)]:
        left.plot(_LINE, results.one.exact_at(np.array([[xi]]), _LINE)[0], label=rf"$\xi$ = {xi:g}")
    label(left, "$x$", "$u$", "The closed form")
    _outcome(right, results.one)
    return figure


def five_variables(results: Results) -> Figure:
    figure, (left, right) = panels(2)
    left.stairs(1 + results.five.xi[0] ** 2, np.linspace(0, 1, 6), baseline=None)
    label(left, "$x$", "$b$", "One outcome of the velocity")
    _outcome(right, results.five)
    return figure


def refinement(results: Results) -> Figure:
    figure, (left, right) = panels(2)
    for each in results.refined:
        left.plot(np.linspace(0, 1, len(each.outcome)), each.outcome, label=each.name, linewidth=1)
    label(left, "$x$", "$u$", "Plain Galerkin, one outcome")
    right.loglog(*zip(*((r.unknowns, r.error) for r in results.refined), strict=True), "o-")
    label(right, "unknowns", "$L^2$ error", "Distance from the closed form")
    return figure


def moments(layers: Layers) -> Figure:
    figure, (left, right) = panels(2)
    for name, answer in layers.answers.items():
        _nodal(left, name, answer.coefficients[0])
        _nodal(right, name, answer.variance)
    left.plot(NODES, layers.exact.coefficients[0], "k+", label="exact")
    right.plot(NODES, layers.exact.variance, "k+", label="exact")
    label(left, "$x$", "mean")
    label(right, "$x$", "variance")
    return figure


def coefficient_errors(layers: Layers) -> Figure:
    figure, row = panels(ORDER + 1, size=(3.2, 3.4))
    for degree, axes in enumerate(row):
        for name, (colour, marker) in _STYLES.items():
            errors = layers.errors(name)[layers.degrees.sum(axis=1) == degree]
            x = np.tile(NODES[1:-1], len(errors))
            axes.semilogy(x, errors.ravel(), marker, color=colour, markersize=3, label=name)
        axes.set(ylim=(1e-9, 10))
        label(axes, "$x$", "error" * (degree == 0), f"Coefficients of degree {degree}")
    return figure


def _outcome(axes: Axes, layers: Layers) -> None:
    axes.plot(_LINE, layers.exact_at(layers.xi, _LINE)[0], "k", label="exact")
    for name, answer in layers.answers.items():
        _nodal(axes, name, answer.outcome)
    label(axes, "$x$", "$u$", "One outcome of the solution")


def _nodal(axes: Axes, name: str, values: np.ndarray) -> None:
    colour, marker = _STYLES[name]
    axes.plot(NODES, values, color=colour, marker=marker, fillstyle="none", linewidth=1, label=name)


FIGURES: dict[int, Callable[[Results], Figure]] = {
    1: operators,
    2: leakage,
    3: at_element_ends,
    4: one_variable,
    5: lambda results: moments(results.one),
    6: lambda results: coefficient_errors(results.one),
    7: five_variables,
    8: refinement,
    9: lambda results: moments(results.five),
    10: lambda results: coefficient_errors(results.five),
}
