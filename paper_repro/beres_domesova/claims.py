"""The paper's claims, in our words, each with a measurement and the test that it must pass."""

from collections.abc import Callable

import numpy as np
from scipy.stats import spearmanr

from ..tables import Claim
from .convergence import Curve
from .figures import nonzero
from .random_field import COMPARED_MODES, PAPER_REFERENCE_PIECES
from .results import Results


def parity_blocks(results: Results) -> Claim:
    matrix, parity = results.parity_blocks
    same = np.equal.outer(parity, parity)
    leak = np.abs(matrix[~same]).max() / np.abs(matrix).max()
    return Claim(
        "parity blocks",
        "Fig. 2",
        "Ordered by parity, the covariance matrix has four diagonal blocks.",
        f"Entries outside the blocks are at most {leak:.0e} of the largest.",
        np.array_equal(nonzero(matrix), same),
    )


def few_terms(results: Results) -> Claim:
    captured, smoother = results.spectrum.captured, results.spectrum_of_unit_length.captured
    return Claim(
        "few terms",
        "Fig. 3",
        "The eigenvalues fall so fast that a few terms approximate the field well.",
        f"5 terms hold {captured[4]:.0%} of the variance, 15 hold {captured[14]:.0%} and "
        f"{len(captured)} hold {captured[-1]:.0%}. We ask for 90% from 15. This depends on our "
        f"choice of lambda: at 1, they hold {smoother[14]:.0%}.",
        captured[14] >= 0.9,
    )


def best_basis(results: Results) -> Claim:
    functions, errors, _ = results.basis_errors
    ahead = errors["legendre"] < np.minimum(errors["trigonometric"], errors["constant"])
    last = {basis: values[-1] for basis, values in errors.items()}
    shown = {basis: " and ".join(f"{each:.0e}" for each in pair) for basis, pair in last.items()}
    return Claim(
        "best basis",
        "Figs. 5, 6",
        "Of the three bases, polynomials converge best.",
        f"With {functions[-1]} functions, terms {COMPARED_MODES[0]} and {COMPARED_MODES[1]} have "
        f"errors of {shown['legendre']} (Legendre), {shown['trigonometric']} (trigonometric), "
        f"{shown['constant']} (constant). Legendre leads on both terms at "
        f"{ahead.all(axis=1).sum()} of the {len(functions)} sizes.",
        bool(ahead[-1].all()),
    )


def stagnation(results: Results) -> Claim:
    _, errors, floor = results.basis_errors
    return Claim(
        "stagnation",
        "Figs. 5, 6",
        "The polynomials' error levels off only because of the reference.",
        f"Against a Legendre reference it falls to {errors['legendre'][-1].max():.0e}. A reference "
        f"of {PAPER_REFERENCE_PIECES}² constants would stop it near {floor.min():.0e}.",
        bool(np.all(errors["legendre"][-1] < floor / 2)),
    )


def system_blocks(results: Results) -> Claim:
    by_polynomial, by_node, polynomials, nodes = results.small_system
    stencil, full = nonzero(by_polynomial[:nodes, :nodes]), np.ones((polynomials,) * 2, bool)
    return Claim(
        "system blocks",
        "Fig. 7",
        "The system is a full matrix of sparse blocks or, reordered, a sparse one of full blocks.",
        f"{nonzero(by_node).sum():,} entries are nonzero, against {full.size * stencil.sum():,} "
        "for these patterns.",
        np.array_equal(nonzero(by_polynomial), np.kron(full, stencil))
        and np.array_equal(nonzero(by_node), np.kron(stencil, full)),
    )


def mean_pressure(results: Results) -> Claim:
    mean = np.asarray(results.pressure.mean)
    gap = np.abs(mean - np.linspace(1, 0, len(mean))[:, None]).max()
    return Claim(
        "mean pressure",
        "Fig. 8",
        "The mean is the pressure in a homogeneous medium.",
        f"It is within {gap:.3f} of 1 - x. We ask for 0.02.",
        gap < 0.02,
    )


def deviation(results: Results) -> Claim:
    profile = np.asarray(results.pressure.std).mean(axis=1)
    peak, steps = profile.argmax(), np.diff(profile)
    place = peak / len(steps)
    return Claim(
        "deviation",
        "Fig. 8",
        "The standard deviation grows away from the Dirichlet boundary.",
        f"Averaged over y, it goes from {profile[0]:.2g} there to {profile[peak]:.3f} at "
        f"x = {place:.2f}.",
        bool(np.all(steps[:peak] > 0) and np.all(steps[peak:] < 0) and abs(place - 0.5) < 0.1),
    )


def two_norms(results: Results) -> Claim:
    curve = results.total_degree
    l2, h1 = _gain(curve.degrees, curve.l2), _gain(curve.degrees, curve.h1)
    return Claim(
        "two norms",
        "Fig. 9",
        "The L² and H¹ errors converge alike.",
        f"Each degree divides them by {l2:.2f} and {h1:.2f}. At degree {curve.degrees[-1]}, the H¹ "
        f"error is {curve.h1[-1]:.1e}; each half of the outcomes alone gives "
        f"{' and '.join(f'{half:.1e}' for half in results.halves)}.",
        min(l2, h1) > 1 and abs(np.log(l2) / np.log(h1) - 1) < 0.2,
    )


def solver_tolerance(results: Results) -> Claim:
    loose, tight = results.total_degree, results.tightly_solved
    change = np.abs(loose.h1_at(tight.sizes) / tight.h1 - 1)
    return Claim(
        "solver tolerance",
        "Fig. 9",
        "Residuals of 1e-5 and 1e-9 give practically the same error.",
        f"The H¹ errors differ by at most {change.max():.2%}, at degree "
        f"{tight.degrees[change.argmax()]}. We ask for 5%.",
        change.max() < 0.05,
    )


def geometric_convergence(results: Results) -> Claim:
    curves = {"total degree": results.total_degree, "tensor products": results.tensor}
    gains = {name: _gains(curve) for name, curve in curves.items() if len(curve.degrees) > 1}
    spans = " and ".join(f"{_span(each)} for {name}" for name, each in gains.items())
    return Claim(
        "geometric convergence",
        "Figs. 9, 10",
        "Convergence in the degree is linear, or almost so: each degree gains a fixed factor.",
        f"The factor is {spans}. We ask that it stay above half its largest value.",
        all(each.min() > max(1, each.max() / 2) for each in gains.values()),
    )


def tensor_at_equal_degree(results: Results) -> Claim:
    total, tensor = results.total_degree, results.tensor
    ratios = total.h1[np.isin(total.degrees, tensor.degrees)] / tensor.h1
    return Claim(
        "tensor at equal degree",
        "Fig. 10",
        "At equal degree, tensor products beat total degree.",
        f"Their error is {_span(ratios)} times smaller.",
        ratios.min() > 1,
    )


def tensor_at_equal_size(results: Results) -> Claim:
    tensor = results.tensor
    ratios = tensor.h1 / results.total_degree.h1_at(tensor.sizes)
    return Claim(
        "tensor at equal size",
        "Fig. 11",
        "At equal size, total degree beats tensor products.",
        f"Its error, interpolated between sizes, is {_span(ratios)} times smaller.",
        ratios.min() > 1,
    )


def leading_variables(results: Results) -> Claim:
    degrees, alone, removed = results.indicators
    first, second = _leaders(alone[-1]), _leaders(removed[-1])
    return Claim(
        "leading variables",
        "Fig. 12",
        "By both indicators, variables 2, 3 and 4 matter most.",
        f"At degree {degrees[-1]}, the leaders are {first} by (66) and {second} by (67).",
        set(first) == set(second) == {2, 3, 4},
    )


def sensitivity_agrees(results: Results) -> Claim:
    removed, increase = results.indicators.removed[-1], results.sensitivity.increase
    correlations = np.array([spearmanr(removed, row).statistic for row in increase])
    return Claim(
        "sensitivity agrees",
        "Fig. 13",
        "Lowering one variable's degree ranks the variables as the indicators do.",
        f"The rank correlation with (67) is {_span(correlations, 2)}. We ask for 0.7.",
        correlations.min() >= 0.7,
    )


def estimate_agrees(results: Results) -> Claim:
    measures = results.indicators.removed[-1], results.sensitivity.increase[0]
    first, second = (spearmanr(results.estimate, each).statistic for each in measures)
    return Claim(
        "estimate agrees",
        "Fig. 14",
        "A term's distance from a constant behaves like these measures.",
        f"Its rank correlation is {first:.2f} with (67) and {second:.2f} with Figure 13. We ask "
        "for 0.7.",
        min(first, second) >= 0.7,
    )


def large_weighted_sets(results: Results) -> Claim:
    gains = _weighted_gains(results)
    largest = [each[-1] for each in gains.values()]
    return Claim(
        "large weighted sets",
        "Fig. 15",
        "At equal size, the weighted set beats total degree: the largest sets.",
        f"Total degree's error over the weighted set's: {_describe(gains, slice(-1, None))}.",
        min(ratio for _, ratio in largest) > 1,
    )


def smaller_weighted_sets(results: Results) -> Claim:
    gains = _weighted_gains(results)
    return Claim(
        "smaller weighted sets",
        "Fig. 15",
        "The same, for all smaller sets.",
        f"That ratio: {_describe(gains, slice(-1))}.",
        all(ratio > 1 for each in gains.values() for _, ratio in each[:-1]),
    )


CLAIMS: tuple[Callable[[Results], Claim], ...] = (
    parity_blocks,
    few_terms,
    best_basis,
    stagnation,
    system_blocks,
    mean_pressure,
    deviation,
    two_norms,
    solver_tolerance,
    geometric_convergence,
    tensor_at_equal_degree,
    tensor_at_equal_size,
    leading_variables,
    sensitivity_agrees,
    estimate_agrees,
    large_weighted_sets,
    smaller_weighted_sets,
)


def _gain(degrees: np.ndarray, errors: np.ndarray) -> float:
    """The factor by which a degree lowers the error, fitted to all degrees."""
    return np.exp(-np.polyfit(degrees, np.log(errors), 1)[0])


def _gains(curve: Curve) -> np.ndarray:
    """That factor between each pair of neighbouring points."""
    return np.exp(-np.diff(np.log(curve.h1)) / np.diff(curve.degrees))


def _weighted_gains(results: Results) -> dict[int, list[tuple[int, float]]]:
    """By the number of variables: each size, with total degree's error over the weighted set's."""
    curves = {
        results.many.variables: (results.total_degree_of_many, results.weighted_of_many),
        results.few.variables: (results.total_degree, results.weighted),
    }
    return {
        variables: list(zip(weighted.sizes, total.h1_at(weighted.sizes) / weighted.h1, strict=True))
        for variables, (total, weighted) in sorted(curves.items())
    }


def _describe(gains: dict[int, list[tuple[int, float]]], part: slice) -> str:
    return "; ".join(
        f"in {variables} variables, "
        + ", ".join(f"{ratio:.2f} at size {size:,}" for size, ratio in each[part])
        for variables, each in gains.items()
    )


def _leaders(values: np.ndarray) -> tuple[int, ...]:
    return tuple((np.argsort(-values)[:3] + 1).tolist())


def _span(values: np.ndarray, digits: int = 1) -> str:
    least, most = f"{values.min():.{digits}f}", f"{values.max():.{digits}f}"
    return least if least == most else f"{least} to {most}"
