"""The paper's claims, in our words, each with a measurement and the test that it must pass."""

from collections.abc import Callable

import numpy as np

from ..tables import Claim
from .layers import Layers
from .parameters import DIFFUSIVITY, HIGHER_ORDER, ORDER
from .results import Results


def locality(results: Results) -> Claim:
    whole, even = results.whole.leak, results.fine[ORDER].leak
    uneven, fast = results.fine_on_uneven_nodes.leak, results.leaks_of_a_fast_flow
    return Claim(
        "locality",
        "Figs. 1, 2",
        "G spreads a narrow source. G' keeps it almost, but not quite, in its element, on an "
        "uneven mesh too.",
        f"Outside the element, the peak is {whole:.2f} of the overall peak for G. For G' on even "
        f"and uneven nodes it is {even:.1e} and {uneven:.1e} in the figures, and {fast[0]:.0e} and "
        f"{fast[1]:.0e} at k = {DIFFUSIVITY:g}. We ask for more than rounding from the first pair "
        "and less than 1e-2 from the second: so little leaks only if the flow is fast.",
        whole > 0.5 and min(even, uneven) > 1e-10 and max(fast) < 1e-2,
    )


def vanishing_coefficients(results: Results) -> Claim:
    fields = [*results.fine.items(), (ORDER, results.fine_on_uneven_nodes)]
    coarse = max(np.abs(f.coefficients[: order + 1, f.nodes]).max() for order, f in fields)
    following = min(np.abs(f.coefficients[order + 1, f.nodes]).max() for order, f in fields)
    return Claim(
        "vanishing coefficients",
        "Result 3.1",
        "At the nodes, the coarse chaos coefficients of the fine scales vanish.",
        f"They are at most {coarse:.0e}, while the next one reaches {following:.0e} or more.",
        coarse < 1e-13 and following > 1e-9,
    )


def shrinking(results: Results) -> Claim:
    low, high = (np.abs(f.values[:, f.nodes]).max() for f in results.fine.values())
    return Claim(
        "shrinking",
        "Fig. 3",
        "At the nodes, the fine scales shrink as the order rises.",
        f"They reach {low:.1e} at order {ORDER} and {high:.1e} at order {HIGHER_ORDER}.",
        high < low / 3,
    )


def nodal_exactness(results: Results) -> Claim:
    error = np.abs(results.with_exact_operator - results.one.exact.coefficients).max()
    return Claim(
        "nodal exactness",
        "Section 4.2, remark 3",
        "With the exact fine-scale operator, the coarse coefficients are exact at the nodes.",
        f"With one variable, their largest error is {error:.0e}.",
        error < 1e-10,
    )


def statistics(results: Results) -> Claim:
    one, five = (_moment_errors(layers, "VMS") for layers in (results.one, results.five))
    plain = [_moment_errors(layers, "Galerkin") for layers in (results.one, results.five)]
    return Claim(
        "statistics",
        "Figs. 5, 9",
        "The mean and the variance of VMS are almost exact at the nodes.",
        f"As shares of their peaks, they are off by {one[0]:.0e} and {one[1]:.0e} with one "
        f"variable, and {five[0]:.0e} and {five[1]:.0e} with five. Galerkin is off by "
        f"{np.min(plain):.1f} or more. We ask for 2e-2.",
        max(*one, *five) < 2e-2,
    )


def one_variable(results: Results) -> Claim:
    plain, stabilized = (results.one.errors(name).max() for name in ("Galerkin", "VMS"))
    return Claim(
        "one variable",
        "Fig. 6",
        "With one variable, the largest coefficient error of VMS is about 100 times smaller.",
        f"It is {stabilized:.1e} against {plain:.2f}: {plain / stabilized:,.0f} times.",
        plain >= 100 * stabilized,
    )


def five_variables(results: Results) -> Claim:
    five = results.five
    plain, stabilized = (five.errors(name) for name in ("Galerkin", "VMS"))
    rows = [five.degrees.sum(axis=1) == degree for degree in range(ORDER + 1)]
    ratios = [plain[own].max() / stabilized[own].max() for own in rows]
    return Claim(
        "five variables",
        "Fig. 10",
        "With five variables, it is about 100 times smaller at each degree.",
        f"Overall it is {stabilized.max():.1e} against {plain.max():.2f}. By degree, the ratios "
        f"are {'; '.join(f'{ratio:,.0f}' for ratio in ratios)}.",
        min(ratios) >= 100,
    )


def convergence(results: Results) -> Claim:
    first, last = results.refined[0], results.refined[-1]
    errors = [each.error for each in results.refined]
    return Claim(
        "convergence",
        "Fig. 8",
        "Plain Galerkin converges, but on far more unknowns than VMS takes.",
        f"Its error falls from {first.error:.1e} on the {first.unknowns} unknowns of VMS to "
        f"{last.error:.1e} on {last.unknowns:,}.",
        bool((np.diff(errors) < 0).all()) and last.error < first.error / 100,
    )


def _moment_errors(layers: Layers, name: str) -> list[float]:
    ours, exact = layers.answers[name], layers.exact
    pairs = [(ours.coefficients[0], exact.coefficients[0]), (ours.variance, exact.variance)]
    return [np.abs(value - truth).max() / truth.max() for value, truth in pairs]


CLAIMS: list[Callable[[Results], Claim]] = [
    locality,
    vanishing_coefficients,
    shrinking,
    nodal_exactness,
    statistics,
    one_variable,
    convergence,
    five_variables,
]
