"""Charts of one entry of a solution, such as the pressure at a probe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._problem.ensemble_solution import EnsembleSolution
from .._problem.solution import Solution
from ._axes import as_axes

Entry = int | Sequence[int] | None
_LEVELS = (np.arange(1005) + 0.5) / 1005
"""Equally likely quantiles, among which are those of 0.1, 0.5 and 0.9."""
_MOST_ENTRIES = 10_000


def distribution(solution: Solution, entry: Entry = None, ax: Axes | None = None) -> Axes:
    """Draw the probability density of one entry, with its mean and its 10 % and 90 % quantiles.

    Args:
        solution: That of an observed quantity, such as a `Probe`.
        entry: Its index, unless the solution has only one.
        ax: Where to draw.
    """
    index = _as_entry(solution, entry)
    if solution.mean.size > _MOST_ENTRIES:
        raise ValueError(
            f"solution has {solution.mean.size:,} entries, and all would be sampled. Observe the "
            "ones that you want with a Probe."
        )
    values, weights = _column(solution.quantile(_LEVELS), index), None
    deciles = np.interp([0.1, 0.9], _LEVELS, values)
    if isinstance(solution, EnsembleSolution):
        values, weights = _column(solution.values, index), np.asarray(solution.weights)
    (ax,) = as_axes("ax", ax)
    if np.ptp(values) > 1e-12 * abs(values).max():
        ax.hist(values, min(30, len(values)), density=True, weights=weights, color="C0", alpha=0.6)
    ax.axvline(np.asarray(solution.mean)[index], color="k", label="mean")
    for decile, name in zip(deciles, ("10 % and 90 %", None), strict=True):
        ax.axvline(decile, color="k", linestyle=":", label=name)
    ax.set(xlabel="value", ylabel="probability density")
    ax.legend()
    return ax


def sobol(
    solution: Solution,
    entry: Entry = None,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Axes:
    """Draw bars of the first-order and the total Sobol indices of one entry.

    For a map of one variable's index, pass `solution.sobol().total[m]` to `field`.

    Args:
        solution: A chaos expansion, or a solution from `Sampling` of random variables.
        entry: Its index, unless the solution has only one.
        ax: Where to draw.
        names: Those of the variables. `None` numbers them from 0.
    """
    index = _as_entry(solution, entry)
    indices = solution.sobol()
    if not len(indices.first):
        raise ValueError("solution has no random variables, and so no Sobol indices")
    places = np.arange(len(indices.first))
    if names is not None and len(names) != len(places):
        raise ValueError(f"names must name the {len(places)} variables, got {len(names)}")
    (ax,) = as_axes("ax", ax)
    for offset, name, shares in zip((-0.2, 0.2), ("alone", "in total"), indices, strict=True):
        ax.bar(places + offset, _column(shares, index), 0.4, label=name)
    ax.set_xticks(places, list(map(str, places if names is None else names)))
    ax.set(xlabel="variable", ylabel="share of the variance")
    ax.legend()
    return ax


def _column(rows: Any, index: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(np.asarray(rows), 0, -1)[index]


def _as_entry(solution: Solution, entry: Entry) -> tuple[int, ...]:
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, got a {type(solution).__name__}")
    if not np.all(solution.converged):
        raise ValueError("solution comes from a solve that failed, and holds only NaN")
    shape = solution.mean.shape
    if entry is None and solution.mean.size == 1:
        return (0,) * len(shape)
    index = np.atleast_1d(np.asarray(entry))
    whole = index.dtype.kind in "iu" and index.shape == (len(shape),)
    if not whole or ((index >= shape) | (index < np.negative(shape))).any():
        raise ValueError(f"entry must be an index into the shape {shape}, got {entry!r}")
    return tuple(index.tolist())
