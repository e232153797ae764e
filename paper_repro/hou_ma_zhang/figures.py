"""Figures 1 to 14, each with the paper's basis beside the default."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxmsuq as mq

from ..plotting import label, panels, show_field
from . import problems
from .convergence import Curves
from .queries import Study
from .results import Results
from .shapes import HIGH_ORDER

_PAPER: dict[str, Any] = {"marker": "o", "color": "C0", "label": "The paper's basis"}
_DEFAULT: dict[str, Any] = {"marker": "s", "color": "C1", "label": "Default"}
_FIELD = (3.1, 2.5)
_MEAN_ERROR = "Relative $H^1$ error of the mean"


def near_and_far(results: Results) -> Figure:
    figure, axes = panels(4, 2, _FIELD)
    for row, (name, fields) in enumerate(
        zip(("Paper", "Default"), results.near_and_far, strict=True)
    ):
        for column, (place, order) in enumerate(np.ndindex(2, 2)):
            title = f"{name}: {('near', 'far')[place]}, order {order * HIGH_ORDER}"
            show_field(axes[4 * row + column], fields[place, order], title, signed=True)
    return figure


def errors_by_source(study: Study, moment: str) -> Figure:
    figure, axes = panels(2, size=(4.8, 3.2))
    for panel, norm, name in zip(axes, ("l2", "h1"), ("L^2", "H^1"), strict=True):
        for answers, style in ((study.paper, _PAPER), (study.default, _DEFAULT)):
            errors = getattr(answers.errors, f"{moment}_{norm}")[1:]
            panel.semilogy(np.arange(1, len(errors) + 1), errors, **style)
        panel.locator_params("x", integer=True)
        label(panel, "Source", f"Relative ${name}$ error of the {moment}")
    return figure


def profiles(results: Results) -> Figure:
    figure, axes = panels(3, 2, _FIELD)
    study = results.oscillatory
    for row, name in enumerate(("Mean", "Std")):
        exact = study.exact[row][0]
        show_field(axes[3 * row], exact, f"{name}: reference", signed=not row)
        for column, (basis, own) in enumerate(
            (("paper", study.paper), ("default", study.default)), 1
        ):
            show_field(axes[3 * row + column], own.first[row][0] - exact, f"Error: {basis}", True)
    return figure


def basis_functions(results: Results) -> Figure:
    figure, (mean, linear, tails) = panels(3, size=(3.8, 3.1))
    show_field(mean, results.oscillatory.paper.centre[0], "Order 0", signed=True)
    show_field(linear, results.oscillatory.paper.centre[1], r"Order 1 in $\xi_1$", signed=True)
    for constrained, shares in results.decay.tails.items():
        tails.semilogy(results.decay.radii, shares, "o-", label=rf"$N_\xi$ = {constrained}")
    label(tails, "Radius, in coarse elements", "Share of the energy beyond it")
    return figure


def by_size(results: Results, pair: tuple[Curves, Curves], study: Study, patches: bool) -> Figure:
    figure, axes = panels(2, size=(4.8, 4.2))
    for panel, curves in zip(axes, pair, strict=True):
        sizes = 1 / np.array(curves.steps)
        panel.loglog(sizes, curves.paper.mean_h1, **_PAPER)
        panel.loglog(sizes, curves.default.mean_h1, **{**_DEFAULT, "label": "Default's hats"})
        panel.loglog(sizes, curves.paper.mean_h1[0] * sizes / sizes[0], "k:", label="First order")
    if patches:
        name = f"The paper's patches, radius {results.sizes.radius}"
        errors = results.patches_by_size.mean_h1
        axes[0].loglog(1 / np.array(results.sizes.patch_coarse), errors, "C3^-", label=name)
    for answers, style, name in ((study.paper, "C0*", "paper"), (study.default, "C1*", "default")):
        point = (1 / results.sizes.coarse, answers.errors.mean_h1[0])
        axes[1].loglog(*point, style, markersize=11, label=f"Prepared model: {name}")
    for panel, curves, title in zip(axes, pair, ("One variable", "Three variables"), strict=True):
        panel.set_xticks(1 / np.array(curves.steps), [f"1/{count}" for count in curves.steps])
        panel.set_xticks([], minor=True)
        label(panel, "$H$", _MEAN_ERROR, title)
        panel.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return figure


def by_order(curves: Curves) -> Figure:
    figure, axes = panels(2, size=(4.8, 3.2))
    for panel, moment in zip(axes, ("mean", "std"), strict=True):
        for errors, style in ((curves.paper, _PAPER), (curves.default, _DEFAULT)):
            panel.semilogy(curves.steps, getattr(errors, f"{moment}_h1"), **style)
        label(panel, "Order", f"Relative $H^1$ error of the {moment}")
    return figure


def eigenvalues(results: Results) -> Figure:
    figure, (axes,) = panels()
    for answers, style in (
        (results.oscillatory.paper, _PAPER),
        (results.oscillatory.default, _DEFAULT),
    ):
        values = answers.eigenvalues[:10]
        axes.semilogy(np.arange(1, len(values) + 1), values, fillstyle="none", **style)
    label(axes, "$i$", r"$\mu_i$")
    return figure


def samples(problem: mq.Diffusion, count: int) -> Figure:
    figure, axes = panels(count, size=_FIELD)
    outcomes = np.random.default_rng(1).random((count, len(problem.coefficient.variables)))
    for number, (panel, xi) in enumerate(zip(axes, outcomes, strict=True), 1):
        show_field(panel, problem.coefficient(xi), f"Sample {number}")
    return figure


FIGURES: dict[int, Callable[[Results], Figure]] = {
    1: near_and_far,
    2: lambda results: errors_by_source(results.oscillatory, "mean"),
    3: lambda results: errors_by_source(results.oscillatory, "std"),
    4: profiles,
    5: basis_functions,
    6: lambda results: by_size(results, results.oscillatory_by_size, results.oscillatory, True),
    7: lambda results: by_order(results.oscillatory_by_order),
    8: eigenvalues,
    9: lambda results: samples(problems.blocks(results.sizes.cells), 4),
    10: lambda results: errors_by_source(results.blocks, "mean"),
    11: lambda results: by_size(results, results.blocks_by_size, results.blocks, False),
    12: lambda results: by_order(results.blocks_by_order),
    13: lambda results: samples(problems.four_inclusions(results.sizes.cells), 2),
    14: lambda results: errors_by_source(results.four_inclusions, "mean"),
}
