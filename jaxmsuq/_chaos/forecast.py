"""Predicting, from the coefficients that an expansion has, the energy of those that it lacks.

A block is the polynomials that one row of levels adds to those below it. Its energy is the sum of
their squared coefficients.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .arrays import nonzero_entries
from .tensor_terms import POINTS, GrowingExpansion, Keys, find

_SLOWEST_DECAY = 0.8
"""The largest ratio of energies two degrees apart that is extrapolated."""
_ALIASING = 3.0
"""A missing block is lost, and it also pollutes the blocks below it. This factor covers both."""


class Forecast(NamedTuple):
    """The blocks just outside an expansion, and the squared error expected from each."""

    levels: Int[np.ndarray, "blocks variables"]
    energies: Float[np.ndarray, " blocks"]


def forecast(expansion: GrowingExpansion) -> Forecast:
    """The larger of two predictions: by decay along a variable, and by analogy across two."""
    keys = expansion.keys(expansion.levels)
    blocks = find(keys, expansion.keys(np.searchsorted(POINTS, expansion.degrees, side="right")))
    squares = np.einsum("po,po->p", expansion.coefficients, expansion.coefficients)
    tails = _tails(expansion, blocks, squares)
    # A variable whose outcomes are all nodes has nothing left to add.
    rows, columns = np.nonzero(POINTS[expansion.levels] < expansion.outcomes)
    outside = find(keys, keys[rows] + expansion.units[columns]) < 0
    rows, columns = rows[outside], columns[outside]
    _, first, places, parents = np.unique(
        keys[rows] + expansion.units[columns],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    by_decay = np.zeros(len(first))
    np.maximum.at(by_decay, places, tails[rows, columns])
    rows, columns = rows[first], columns[first]
    width = np.count_nonzero(expansion.levels, axis=1)[rows] + (
        expansion.levels[rows, columns] == 0
    )
    kept = (parents == width) | (by_decay > 0)
    levels = expansion.levels[rows[kept]]
    levels[np.arange(len(levels)), columns[kept]] += 1
    by_analogy = _analogies(expansion, keys, np.bincount(blocks, squares), levels)
    return Forecast(levels, _ALIASING * np.maximum(by_decay[kept], by_analogy))


def _tails(
    expansion: GrowingExpansion, blocks: np.ndarray, squares: np.ndarray
) -> Float[np.ndarray, "blocks variables"]:
    """The energy beyond each block along each of its variables, as a geometric series.

    The last two degrees are compared with the two before, so that parity does not matter. With
    only degrees 1 and 2 to go by, those are compared.
    """
    rows, columns = np.nonzero(expansion.degrees)
    degrees = expansion.degrees[rows, columns]
    sizes = expansion.sizes[columns, expansion.levels[blocks[rows], columns]]
    rows, columns, degrees = (part[degrees >= sizes - 2] for part in (rows, columns, degrees))

    def total(values: np.ndarray) -> np.ndarray:
        places = np.ravel_multi_index((blocks[rows], columns), expansion.levels.shape)
        return np.bincount(places, values, expansion.levels.size).reshape(expansion.levels.shape)

    keys = expansion.degree_keys
    before = total(squares[find(keys, keys[rows] - 2 * expansion.units[columns])])
    last, linear = total(squares[rows]), total(squares[rows] * (degrees == 1))
    early = _ratio(last - linear, linear) ** 2
    decay = np.minimum(np.where(expansion.levels == 1, early, _ratio(last, before)), _SLOWEST_DECAY)
    return last * decay / (1 - decay)


def _analogies(
    expansion: GrowingExpansion, keys: Keys, energies: np.ndarray, levels: np.ndarray
) -> Float[np.ndarray, " blocks"]:
    """`E(k) = E(k - a) E(k - b) / E(k - a - b)`, averaged over pairs of steps `a` and `b`.

    That is exact for a product of functions of one variable each.
    """
    columns, steps = nonzero_entries(levels)
    width, own = np.count_nonzero(steps, axis=1), expansion.keys(levels)[:, None]
    following = (np.arange(steps.shape[1]) + 1) % np.maximum(width, 1)[:, None]
    first = expansion.units[columns]
    second = np.take_along_axis(first, following, axis=1)
    known = np.append(energies, 0.0)
    left = known[find(keys, own - first)]
    right = np.take_along_axis(left, following, axis=1)
    corner = np.maximum(known[find(keys, own - first - second)], np.maximum(left, right))
    guesses = left * _ratio(right, corner) * (steps > 0)
    return np.where(width > 1, guesses.sum(axis=1) / np.maximum(width, 1), 0.0)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """`above / below`, but at most 1."""
    return np.divide(above, below, out=np.ones(above.shape), where=below > above)
