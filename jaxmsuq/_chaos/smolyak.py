"""Smolyak's combination of small tensor rules, as a sparse matrix from values to coefficients.

Conrad and Marzouk, *Adaptive Smolyak pseudospectral approximations*: each tensor rule computes only
the coefficients that it resolves, and these are combined. One sparse quadrature rule applied to
every polynomial would instead make errors of order one, even for a constant function.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._checks import is_concrete
from .arrays import AnyArray, namespace, nonzero_entries, ragged_range, unique_rows
from .indices import IndexSet, within_budget
from .ladders import ladder, node_names, standard_rule
from .recurrence import StandardRule
from .variables import Variable, from_standard

_CHUNK = 2**15
"""The entries that are assembled at a time. Traced ones go at once, to keep the program short."""


class SparseColumns(NamedTuple):
    """A matrix whose column `n` has `entries` in `rows`, from `starts[n]` to `starts[n + 1]`."""

    entries: Float[AnyArray, " entries"]
    rows: Int[AnyArray, " entries"]
    starts: Int[AnyArray, " columns+1"]


class Combination:
    """The tensor rules ("terms") of a sparse grid, and the integer factor of each.

    The rungs of all variables are numbered in one list. A term lists those that have more than one
    node, padded with rung 0, so that no work is spent on variables that stay at their means.
    """

    def __init__(self, variables: tuple[Variable, ...], level: int, rule: str) -> None:
        self.variables, self.rule = variables, rule
        self.ladders = [ladder(rule, variable, level) for variable in variables]
        costs = [np.array([rung.cost for rung in rungs]) for rungs in self.ladders]
        levels = within_budget(costs, level - 1)
        factors = _combination_factors(costs, levels, level - 1)
        columns, steps = nonzero_entries(levels[factors != 0])
        self.factors = factors[factors != 0]
        self.terms = _starts([len(rungs) for rungs in self.ladders])[columns] + steps
        self.owners = np.repeat(np.arange(len(variables)), [len(r) for r in self.ladders])
        _, self.sizes, self.degrees = np.array([r for rungs in self.ladders for r in rungs]).T

    def build(self) -> tuple[Float[AnyArray, "nodes variables"], IndexSet, SparseColumns]:
        """The distinct nodes, the polynomials that are resolved, and the matrix between them."""
        rules = [
            [standard_rule(self.rule, variable, rung) for rung in rungs]
            for variable, rungs in zip(self.variables, self.ladders, strict=True)
        ]
        nodes, node_places = self._nodes(rules)
        degrees, places = self._merge(self.degrees, ragged_range(self.degrees)[1])
        indices = IndexSet(degrees)
        transforms = [rule.transform.ravel() for own in rules for rule in own]
        table = namespace(transforms).concatenate(transforms)
        matrix = self._matrix(table, indices.positions(degrees)[places], node_places)
        return nodes, indices, matrix

    def _nodes(self, rules: list[list[StandardRule]]) -> tuple[AnyArray, np.ndarray]:
        """The distinct nodes, and the place among them of each node of each term."""
        pairs = zip(self.variables, self.ladders, strict=True)
        names = [np.concatenate(node_names(self.rule, *pair)) for pair in pairs]
        named, places = self._merge(self.sizes, np.concatenate(names))
        columns = []
        for own, known, wanted in zip(rules, names, named.T, strict=True):
            distinct, first = np.unique(known, return_index=True)
            pool = namespace(own).concatenate([rule.nodes for rule in own])
            columns.append(pool[first[np.searchsorted(distinct, wanted)]])
        return from_standard(self.variables, columns), places

    def _points(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tensor grids with `sizes[r]` points for each rung `r`, one term after another.

        Returns the term of each point, and its place along each of the term's rungs.
        """
        terms, rest = ragged_range(sizes[self.terms].prod(axis=1))
        places = np.empty((len(terms), self.terms.shape[1]), int)
        for slot, rungs in enumerate(self.terms.T):
            rest, places[:, slot] = np.divmod(rest, sizes[rungs][terms])
        return terms, places

    def _merge(self, sizes: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Merge the tensor products of `labels`, which lists `sizes[r]` of them for each rung `r`.

        Returns the distinct rows of labels, and the row of each point of each term.
        """
        base = labels.max() + 1
        codes = np.where(labels > 0, np.repeat(self.owners, sizes) * base + labels, 0)
        terms, points = self._points(sizes)
        points = codes[_starts(sizes)[self.terms][terms] + points]
        distinct, places = unique_rows(np.sort(points, axis=1))
        rows = np.zeros((len(distinct), len(self.variables)), np.int32)
        for code in distinct.T:
            rows[np.arange(len(rows)), code // base] += code % base
        return rows, places

    def _matrix(self, table: AnyArray, rows: np.ndarray, columns: np.ndarray) -> SparseColumns:
        """Sum the terms' Kronecker products. `table` has the transform of every rung, flattened.

        `rows` and `columns` place each polynomial and each node of each term in the matrix.
        """
        terms, down = self._points(self.degrees)
        down = (
            _starts(self.degrees * self.sizes)[self.terms][terms]
            + down * self.sizes[self.terms][terms]
        )
        heights, count = np.bincount(terms), rows.max() + 1
        first_rows, (terms, across) = _starts(heights), self._points(self.sizes)

        def assemble(nodes: np.ndarray) -> SparseColumns:
            which, polynomials = ragged_range(heights[terms[nodes]])
            polynomials += first_rows[terms[nodes]][which]
            entries = self.factors[terms[nodes]][which]
            for degree, point in zip(down.T, across[nodes].T, strict=True):
                entries = entries * table[degree[polynomials] + point[which]]
            return _sum_duplicates(entries, rows[polynomials], columns[nodes][which], count)

        chunk = _CHUNK if is_concrete(table) else math.inf
        return _side_by_side([assemble(nodes) for nodes in _chunks(columns, heights[terms], chunk)])


def _chunks(columns: np.ndarray, heights: np.ndarray, chunk: float) -> list[np.ndarray]:
    """Groups of the terms' nodes that fill whole columns, with about `chunk` entries each."""
    order = np.argsort(columns, kind="stable")
    groups = (np.cumsum(np.bincount(columns, heights)) // chunk)[columns[order]]
    return np.split(order, np.flatnonzero(np.diff(groups)) + 1)


def _sum_duplicates(
    entries: AnyArray, rows: np.ndarray, columns: np.ndarray, count: int
) -> SparseColumns:
    """The consecutive columns, each of `count` rows, to which these entries are added."""
    keys, places = np.unique((columns - columns[0]) * count + rows, return_inverse=True)
    if is_concrete(entries):
        entries = np.bincount(places, entries)
    else:
        entries = jax.ops.segment_sum(entries, places, len(keys))
    starts = np.searchsorted(keys, count * np.arange(columns[-1] - columns[0] + 2))
    return SparseColumns(entries, (keys % count).astype(np.int32), starts)


def _side_by_side(parts: list[SparseColumns]) -> SparseColumns:
    entries, rows, starts = zip(*parts, strict=True)
    ends = np.cumsum(np.concatenate([[0], *map(np.diff, starts)]))
    return SparseColumns(namespace(entries).concatenate(entries), np.concatenate(rows), ends)


def measure_grid(variables: tuple[Variable, ...], level: int, rule: str) -> tuple[float, float]:
    """The nodes of a sparse grid, and the floats that it takes to build, without listing them.

    A sum over terms of a product over variables is a coefficient of a product of power series, in
    which the power is the cost. The count may be high for a single variable, or if a rule reaches
    all outcomes of its variable. Otherwise it is exact.
    """
    totals = np.eye(1, level).repeat(4, axis=0)
    for variable in variables:
        costs, nodes, degrees = np.array(ladder(rule, variable, level), float).T
        shared = variable._symmetric * (nodes[1:] % 2) if rule == "gauss" else nodes[:-1]
        series = np.zeros((4, level))
        fresh = nodes - np.append(0, shared)
        series[:, costs.astype(int)] = fresh, fresh, nodes, nodes * degrees
        if variable._symmetric:
            series[1, 0] = 0
        totals = np.array([np.convolve(*pair)[:level] for pair in zip(totals, series, strict=True)])
        totals = np.minimum(totals, 1e200)
    # Terms whose neighbours are all within budget cancel, unless they have none. The nodes of those
    # terms go too, except for the ones at the middle of a symmetric rule, which finer rules share.
    exhausted = sum((variable.max_points or math.inf) - 1 for variable in variables) < level
    cancelled = max(level - len(variables), 0) if rule == "gauss" and not exhausted else 0
    nodes = totals[0].sum() - totals[1, :cancelled].sum()
    visits, entries = totals[2:, cancelled:].sum(axis=1)
    width = min(len(variables), level)
    per_entry = (
        3 if is_concrete([variable._recurrence(2) for variable in variables]) else 10 + width
    )
    return nodes, 3 * len(variables) * nodes + (4 * width + 6) * visits + per_entry * entries


def _combination_factors(costs: list[np.ndarray], levels: np.ndarray, budget: int) -> np.ndarray:
    """For each `k`, the sum of `(-1)^|e|` over the `e` in {0, 1}^d that keep `k + e` in budget.

    That is a partial sum of the coefficients of `prod(1 - t^(cost of the next step))`.
    """
    powers, spent = np.arange(budget + 1), np.zeros(len(levels), int)
    series = np.tile(powers == 0, (len(levels), 1)).astype(float)
    for cost, level in zip(costs, levels.T, strict=True):
        lower = powers - np.append(np.diff(cost), budget + 1)[level][:, None]
        series -= (lower >= 0) * np.take_along_axis(series, np.maximum(lower, 0), axis=1)
        spent += cost[level]
    return (series * (powers <= budget - spent[:, None])).sum(axis=1)


def _starts(counts: np.ndarray | list[int]) -> np.ndarray:
    return np.cumsum(counts) - counts
