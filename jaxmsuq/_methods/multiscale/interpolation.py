"""The data-driven stochastic basis: a few outcomes, and the functions that mix their snapshots.

The solutions for all sources share a few functions of the variables. So they are all mixtures, with
the same weights, of their own values at a few outcomes. Those are chosen greedily where the gap of
`weights` is largest, and the weights are then expanded in polynomial chaos. This runs on the host.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ..._chaos.adaptive import expand_adaptively
from ..._chaos.indices import IndexSet
from ..._errors import ConvergenceError
from ..._fem.system import Discretization
from ..._problem.coefficients import Coefficient
from ..._problem.expansion import StochasticBasis
from ..._problem.positivity import check_reached
from ..._progress import progress_bar
from .candidates import Candidates, make_candidates
from .trial_sources import cells_at, check_solved
from .trials import Trials
from .weights import GapMinimizer, Weights

_MIXING_SHARE, _CHAOS_SHARE, _TRUNCATION_SHARE = 0.8, 0.4, 0.3
"""The parts of `tol` for three errors, which add in squares with that of compression."""
_MOST_SNAPSHOTS = 256
_MOST_CHAOS_NODES = 100_000
_RECENT = 3
"""How many of the last snapshots set the ratio of the L2 error to the gap."""


class Mixture(NamedTuple):
    """Mode `m` is `mixing[m] @ snapshots`, and multiplies function `m` of `basis`."""

    mixing: Float[np.ndarray, "modes snapshots"]
    basis: StochasticBasis


class Interpolation(NamedTuple):
    cells: list[np.ndarray]
    """The coefficient at each snapshot."""
    values: Mixture
    fluxes: Mixture
    steadiness: float
    """Over the trials that are alike, the least ratio of a yardstick to the solution's norm."""


def interpolate(
    discretization: Discretization,
    coefficient: Coefficient,
    solve_trials: Callable[[Array], Float[Array, "trials *nodes"]],
    alike: int,
    tol: float,
) -> Interpolation:
    """Choose snapshots, calling `solve_trials` with the coefficient of each, until `tol` is met.

    The error is the root mean square, over outcomes, of the L2 error of a trial solution, relative
    to `Trials.yardsticks`. The last `alike` trials are draws of one kind, and are averaged.
    """
    candidates = make_candidates(coefficient.variables, tol)
    check_reached("coefficient", coefficient, discretization.grid, candidates.nodes)

    def snapshot(index: int) -> tuple[Array, Array]:
        cells = cells_at(coefficient, candidates.nodes[index])
        values = solve_trials(cells)
        check_solved(values, candidates.nodes[index])
        return cells, values

    outcomes = candidates.nodes[np.random.default_rng(0).choice(len(candidates.nodes), 16)]
    with progress_bar("Choosing snapshots", "snapshots") as bar:
        trials = Trials(discretization, coefficient, outcomes, *snapshot(_central(candidates)))
        minimizer, yardsticks = _choose_snapshots(trials, candidates, snapshot, alike, tol, bar)

    def weights_at(nodes: np.ndarray) -> Weights:
        check_reached("coefficient", coefficient, discretization.grid, nodes)
        return minimizer(trials.sampled_coefficient(nodes))

    roots = [_square_root(gram) for gram in (trials.gram(yardsticks), minimizer.flux_gram())]
    indices, expansion = _expand(weights_at, coefficient, roots, tol)
    values, fluxes = (
        _mixture(coefficient, indices, part, root, _TRUNCATION_SHARE * tol)
        for part, root in zip(np.split(expansion, 2, axis=1), roots, strict=True)
    )
    steadiness = 1 / (trials.first_norms() / yardsticks)[-alike:].max(initial=1.0)
    return Interpolation(trials.cells, values, fluxes, float(steadiness))


def _central(candidates: Candidates) -> int:
    centred = candidates.nodes - candidates.choosing @ candidates.nodes
    scaled = centred**2 / np.maximum(candidates.choosing @ centred**2, np.finfo(float).tiny)
    return int(np.where(candidates.choosing > 0, scaled.sum(axis=1), np.inf).argmin())


def _choose_snapshots(
    trials: Trials,
    candidates: Candidates,
    snapshot: Callable[[int], tuple[Array, Array]],
    alike: int,
    tol: float,
    bar: Any,
) -> tuple[GapMinimizer, np.ndarray]:
    """The greedy loop. Each new snapshot also shows the true error that a gap of its size means."""
    errors: list[np.ndarray] = []
    gaps: list[float] = []
    while True:
        minimizer = trials.minimizer()
        weights = minimizer(trials.sampled_coefficient(candidates.nodes))
        yardsticks = trials.yardsticks(weights.values, candidates.judging)
        gap = np.sqrt(candidates.judging @ np.maximum(weights.gap, weights.noise) ** 2)
        error = gap * _error_per_gap(errors, gaps, yardsticks, alike) if gap else 0.0
        if error <= _MIXING_SHARE * tol:
            return minimizer, yardsticks
        bar.set_postfix_str(f"error {error:.1e} of {tol:.1e}", refresh=False)
        for index in _worst(candidates, weights, len(trials.cells), error, tol):
            errors.append(trials.add(*snapshot(index), weights.values[index]))
            gaps.append(weights.gap[index])
            bar.update()


def _error_per_gap(
    errors: list[np.ndarray], gaps: list[float], yardsticks: np.ndarray, alike: int
) -> float:
    """The relative L2 error of a unit gap at the last snapshots, for the worst kind of trial."""
    if not errors:
        return np.inf
    ratios = np.array(errors[-_RECENT:]) / np.outer(gaps[-_RECENT:], yardsticks)
    squares = (ratios**2).mean(axis=0)
    return float(np.sqrt(max([squares[-alike:].mean(), *squares[:-alike]])))


def _worst(
    candidates: Candidates, weights: Weights, count: int, error: float, tol: float
) -> np.ndarray:
    """The next outcomes to solve: one, or several once there are many."""
    squares = np.where(weights.gap > 3 * weights.noise, weights.gap**2, 0.0)
    scores = candidates.choosing * squares
    if not scores.any():  # A rare outcome may have been drawn for judging only.
        scores = candidates.judging * squares
    if candidates.judging @ (weights.gap**2 - 9 * weights.noise**2) <= 0:
        scores[:] = 0.0
    if count >= _MOST_SNAPSHOTS or not scores.any():
        cause = "That is the most that it takes" if scores.any() else "More would not lower it"
        raise ConvergenceError(
            f"Multiscale cannot reach tol={tol:g}: the error in the random variables is about "
            f"{error / _MIXING_SHARE:.1e} with {count} snapshots. {cause}. Raise tol, use fewer "
            "variables, fix the chaos order with order=, or use Sampling."
        )
    wanted = min(1 if count < 24 else count // 8, np.count_nonzero(scores), _MOST_SNAPSHOTS - count)
    return np.argsort(-scores, kind="stable")[:wanted]


def _expand(
    weights_at: Callable[[np.ndarray], Weights],
    coefficient: Coefficient,
    roots: list[np.ndarray],
    tol: float,
) -> tuple[IndexSet, np.ndarray]:
    """Expand both kinds of weights side by side, each times the root of its Gram matrix."""
    if not roots[0].size:
        return IndexSet.total_degree(len(coefficient.variables), 0), np.zeros((1, 0))
    with progress_bar("Expanding in polynomials", "nodes") as bar:

        def measured(nodes: np.ndarray) -> np.ndarray:
            parts = [weights_at(batch) for batch in np.split(nodes, range(4096, len(nodes), 4096))]
            bar.update(len(nodes))
            return np.block([[part.values @ roots[0], part.fluxes @ roots[1]] for part in parts])

        indices, expansion, error = expand_adaptively(
            measured, coefficient.variables, _CHAOS_SHARE * tol, _MOST_CHAOS_NODES
        )
    if not error <= _CHAOS_SHARE * tol:
        raise ConvergenceError(
            f"Multiscale cannot reach tol={tol:g}: the chaos expansion has an error of about "
            f"{error / _CHAOS_SHARE:.1e} with {len(indices):,} polynomials. The solution may not "
            "be smooth in the variables, or may depend strongly on many. Raise tol, fix the chaos "
            "order with order=, or use Sampling."
        )
    return indices, expansion


def _square_root(gram: np.ndarray) -> np.ndarray:
    """An invertible `R` with `R R^T` close to `gram`."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    return vectors * np.sqrt(np.maximum(eigenvalues, 1e-16 * eigenvalues.max(initial=1e-16)))


def _mixture(
    coefficient: Coefficient,
    indices: IndexSet,
    expansion: np.ndarray,
    root: np.ndarray,
    spare: float,
) -> Mixture:
    """The principal components of an expansion of weights times `root`, to within `spare`."""
    functions, sizes, _ = np.linalg.svd(expansion[1:], full_matrices=False)
    functions = functions[:, np.cumsum(sizes[::-1] ** 2)[::-1] > spare**2]
    measured = np.vstack([expansion[:1], functions.T @ expansion[1:]])
    others = np.linalg.solve(root.T, measured.T).T
    first = np.eye(len(others), 1) - others.sum(axis=1, keepdims=True)
    combinations = scipy.linalg.block_diag(1.0, functions.T)
    basis = StochasticBasis(coefficient.variables, indices, jax.device_put(combinations))
    return Mixture(np.hstack([first, others]), basis)
