"""The paper's claims, in our words, each with a measurement and the test that it must pass."""

from collections.abc import Callable, Sequence

import numpy as np

from ..tables import Claim
from .convergence import Curves
from .queries import Study
from .results import Results

_SMALL = 0.05
"""The median L2 error that we ask of an accurate basis."""


def far_functions(results: Results) -> Claim:
    paper, default = (np.abs(f[1, 1]).max() / np.abs(f[0, 1]).max() for f in results.near_and_far)
    return Claim(
        "far functions",
        "Fig. 1",
        "Far from the random region, a basis function has almost no high-order part.",
        f"That part is {paper:.0e} of the near function's, and {default:.0e} for the default.",
        paper < 0.01,
    )


def sparse_grid(results: Results) -> Claim:
    errors = np.ravel(results.sparse_grid)
    return Claim(
        "sparse grid",
        "Sec. 5.1",
        "The sparse grid of 207 nodes is within 0.1% in the mean and the std.",
        f"In L², its mean is {errors[0]:.2%} and its std {errors[2]:.2%} from a tensor Gauss rule "
        f"of {results.sizes.gauss_points[0]}³ nodes, which we use instead.",
        errors.max() < 1e-3,
    )


def oscillatory_queries(results: Results) -> Claim:
    return _queries("oscillatory queries", "Figs. 2 to 4", results.oscillatory)


def block_queries(results: Results) -> Claim:
    return _queries("block queries", "Fig. 10", results.blocks)


def local_queries(results: Results) -> Claim:
    return _queries("local queries", "Fig. 14", results.four_inclusions)


def full_decay(results: Results) -> Claim:
    full = max(results.decay.tails)
    return Claim(
        "full decay",
        "Fig. 5",
        "Basis functions decay exponentially: with all polynomials constrained.",
        f"Each element of distance divides the energy by {results.decay.rate(full):.1f}.",
        results.decay.rate(full) > 2,
    )


def partial_decay(results: Results) -> Claim:
    decay = results.decay
    few, full = min(decay.tails), max(decay.tails)
    return Claim(
        "partial decay",
        "Prop. 3.1",
        "They decay alike when only a few polynomials are constrained.",
        f"With one, the factor is {decay.rate(few):.1f}, and {decay.tails[few][-1]:.1e} of the "
        f"energy lies beyond {decay.radii[-1]} elements, against {decay.tails[full][-1]:.1e}. We "
        "ask for at most twice that.",
        decay.tails[few][-1] < 2 * decay.tails[full][-1],
    )


def first_order(results: Results) -> Claim:
    studies = (*results.oscillatory_by_size, *results.blocks_by_size)
    rates = [_order(curves.steps, curves.paper.mean_h1) for curves in studies]
    return Claim(
        "first order",
        "Figs. 6, 11",
        "The H¹ error is of first order in H: with the global basis.",
        f"The four fitted orders are {_listed(rates)}.",
        min(rates) >= 1,
    )


def patches_converge(results: Results) -> Claim:
    errors, sizes = results.patches_by_size.mean_h1, results.sizes
    place = sizes.one_coarse.index(sizes.patch_coarse[-1])
    return Claim(
        "patches converge",
        "Sec. 3.4",
        "Patches of a radius of about H log(1/H) keep that accuracy.",
        f"With a radius of {sizes.radius} elements the H¹ error is {_listed(errors, 2)} on "
        f"{', '.join(f'{count}²' for count in sizes.patch_coarse)} coarse elements.",
        errors[-1] < 2 * results.oscillatory_by_size[0].paper.mean_h1[place],
    )


def exponential_in_order(results: Results) -> Claim:
    studies = (results.oscillatory_by_order, results.blocks_by_order)
    gains = [_gain_above_floor(curves) for curves in studies]
    bases = [curves.paper for curves in studies], [curves.default for curves in studies]
    floors = [" and ".join(f"{errors.std_h1[-1]:.1e}" for errors in each) for each in bases]
    return Claim(
        "exponential in order",
        "Figs. 7, 12",
        "The error falls exponentially with the order, until the coarse grid's takes over.",
        f"Each order divides the std's H¹ error by {_listed(gains)}. It levels off at {floors[0]}, "
        f"and with the default's hats at {floors[1]}.",
        min(gains) > 1.3,
    )


def eigenvalues(results: Results) -> Claim:
    logarithms = np.log(results.oscillatory.paper.eigenvalues[:10])
    places = np.arange(len(logarithms))
    factor, fit = np.exp(-np.polyfit(places, logarithms, 1)[0]), np.corrcoef(places, logarithms)
    return Claim(
        "eigenvalues",
        "Fig. 8",
        "The eigenvalues mu_i decay exponentially.",
        f"Each of the first ten is {factor:.1f} times the next, by a fit with R² = "
        f"{fit[0, 1] ** 2:.2f}.",
        factor > 2 and fit[0, 1] ** 2 > 0.9,
    )


CLAIMS: tuple[Callable[[Results], Claim], ...] = (
    far_functions,
    sparse_grid,
    oscillatory_queries,
    full_decay,
    partial_decay,
    first_order,
    patches_converge,
    exponential_in_order,
    eigenvalues,
    block_queries,
    local_queries,
)


def _queries(name: str, where: str, study: Study) -> Claim:
    paper, default = (
        np.median([own.errors.mean_l2[1:], own.errors.std_l2[1:]], axis=1) for own in study[1:]
    )
    return Claim(
        name,
        where,
        "One basis gives an accurate mean and std for many sources.",
        f"The median L² errors are {paper[0]:.1%} and {paper[1]:.1%}; we ask for {_SMALL:.0%}. The "
        f"default's are {default[0]:.1%} and {default[1]:.1%}.",
        paper.max() < _SMALL,
    )


def _order(counts: Sequence[int], errors: np.ndarray) -> float:
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def _gain_above_floor(curves: Curves) -> float:
    """Fitted to the first two orders, and all others with twice the last one's error."""
    errors = curves.paper.std_h1
    count = max(2, int(np.count_nonzero(errors > 2 * errors[-1])))
    return np.exp(-np.polyfit(curves.steps[:count], np.log(errors[:count]), 1)[0])


def _listed(values: Sequence[float] | np.ndarray, digits: int = 1) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
