"""A Smolyak pseudo-spectral expansion whose set of tensor rules can grow. Host-side NumPy only.

A row of `levels` picks a Gauss rule for each variable. The expansion is a signed sum of the tensor
projections ("terms") at the edge of a downward-closed set of such rows. Terms inside the set cancel
and are never evaluated, so growing by a large step skips their nodes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from .arrays import nonzero_entries
from .variables import Variable

POINTS = np.array([1, 3, 5, 7, 9, 11, 15, 21, 29, 39, 53, 71, 95, 129])
"""The nodes at each level. Steps of two or more see both parities, and odd rules share the mean."""

Keys = UInt64[np.ndarray, "..."]


def find(keys: Keys, sought: Keys) -> Int[np.ndarray, "..."]:
    """The place of each of `sought` in `keys`, or -1."""
    order = np.argsort(keys)
    places = order[np.searchsorted(keys[order], sought) % len(keys)]
    return np.where(keys[places] == sought, places, -1)


class _Group(NamedTuple):
    """Terms of one shape. Variables that stay at their means are left out."""

    variables: Int[np.ndarray, "terms axes"]
    sizes: tuple[int, ...]
    factors: Float[np.ndarray, " terms"]


class Step(NamedTuple):
    """What it takes to grow to `levels`."""

    levels: Int[np.ndarray, "blocks variables"]
    factors: Float[np.ndarray, " blocks"]
    groups: list[_Group]
    node_keys: list[Keys]
    new_keys: Keys
    new_places: Int[np.ndarray, " new"]
    """Where each new node first comes among the nodes of all groups."""


class GrowingExpansion:
    """The values found so far, and the coefficients of the present set of levels.

    Rows of integers are identified by 64-bit keys, their products with fixed random numbers. Keys
    are linear, so the key of a neighbouring row is one addition away.
    """

    def __init__(
        self, function: Callable, variables: Sequence[Variable], centre: np.ndarray
    ) -> None:
        """Start from `centre`, the function's value at the means."""
        self.function, self.variables, self.centre = function, variables, centre
        self.units = np.random.default_rng(0).integers(2**64, size=len(variables), dtype=np.uint64)
        self.outcomes = np.array([variable.max_points or 2**62 for variable in variables])
        self.sizes = np.minimum(POINTS, self.outcomes[:, None])
        self.levels, self.factors = np.zeros((1, len(variables)), np.int8), np.ones(1)
        self.degrees, self.degree_keys = self.levels.astype(np.int16), np.zeros(1, np.uint64)
        self.coefficients = centre[None].copy()
        self.node_keys, self._values = np.zeros(1, np.uint64), np.zeros((1, len(centre)))
        self._means = np.array([variable.mean for variable in variables], float)
        self._symmetric = np.array([variable._symmetric for variable in variables])
        self._rules: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def keys(self, rows: Int[np.ndarray, "rows variables"]) -> Keys:
        return rows.astype(np.uint64) @ self.units

    def plan(self, added: Int[np.ndarray, "blocks variables"]) -> Step:
        """The step that adds these levels and all below them. Nothing is evaluated."""
        levels = self._closure(added)
        factors = self._combination_factors(levels)
        groups = list(
            self._groups(
                levels, factors - np.pad(self.factors, (0, len(levels) - len(self.levels)))
            )
        )
        node_keys = [self._grid_keys(group, self._node_names) for group in groups]
        return Step(levels, factors, groups, node_keys, *_new_keys(self.node_keys, node_keys))

    def take(self, step: Step) -> None:
        """Evaluate the new nodes in one call, and update the coefficients."""
        if len(step.new_keys):
            nodes = self._grid_rows(step.groups, step.new_places, self._means, self._nodes)
            self._values = np.vstack([self._values, self.function(nodes) - self.centre])
            self.node_keys = np.append(self.node_keys, step.new_keys)
        keys = [self._grid_keys(group, _degrees) for group in step.groups]
        new_keys, places = _new_keys(self.degree_keys, keys)
        degrees = self._grid_rows(step.groups, places, self.degrees[0], _degrees)
        self.degrees = np.vstack([self.degrees, degrees])
        self.degree_keys = np.append(self.degree_keys, new_keys)
        self.coefficients = np.pad(self.coefficients, ((0, len(new_keys)), (0, 0)))
        sources, targets = (
            _find_each(self.node_keys, step.node_keys),
            _find_each(self.degree_keys, keys),
        )
        for group, source, target in zip(step.groups, sources, targets, strict=True):
            _add_rows(self.coefficients, target, self._project(group, self._values[source]))
        self.levels, self.factors = step.levels, step.factors

    def _closure(self, added: np.ndarray) -> np.ndarray:
        levels, keys = self.levels, self.keys(self.levels)
        while len(added):
            new_keys, places = _new_keys(keys, [self.keys(added)])
            added = added[places].astype(levels.dtype)
            levels, keys = np.vstack([levels, added]), np.append(keys, new_keys)
            rows, columns = np.nonzero(added)
            added = added[rows]
            added[np.arange(len(rows)), columns] -= 1
        return levels

    def _combination_factors(self, levels: np.ndarray) -> np.ndarray:
        """The set's indicator function, differenced along every variable."""
        keys, factors = self.keys(levels), np.ones(len(levels))
        columns, rows = np.nonzero(levels.T)
        below = find(keys, keys[rows] - self.units[columns])
        cuts = np.flatnonzero(np.diff(columns)) + 1
        for upper, lower in zip(np.split(rows, cuts), np.split(below, cuts), strict=True):
            factors[lower] -= factors[upper]
        return factors

    def _groups(self, levels: np.ndarray, factors: np.ndarray) -> Iterator[_Group]:
        columns, steps = nonzero_entries(levels[factors != 0])
        sizes, factors = self.sizes[columns, steps], factors[factors != 0]
        order = np.argsort(-sizes, axis=1, kind="stable")
        columns, sizes = (np.take_along_axis(part, order, axis=1) for part in (columns, sizes))
        members: dict[tuple[int, ...], list[int]] = {}
        for term, shape in enumerate(sizes.tolist()):
            members.setdefault(tuple(size for size in shape if size > 1), []).append(term)
        for shape, terms in members.items():
            yield _Group(columns[terms, : len(shape)], shape, factors[terms])

    def _grid_keys(self, group: _Group, labels: Callable) -> Keys:
        """The key of each point of each term, where `labels` numbers the points along an axis."""
        keys = np.zeros((len(group.factors), 1), np.uint64)
        for variables, size in zip(group.variables.T, group.sizes, strict=True):
            along = labels(variables, size).astype(np.uint64) * self.units[variables, None]
            keys = (keys[:, :, None] + along[:, None]).reshape(len(keys), -1)
        return keys.ravel()

    def _grid_rows(
        self, groups: list[_Group], places: np.ndarray, default: np.ndarray, labels: Callable
    ) -> np.ndarray:
        """The points at ascending `places` among all points of `groups`, in full."""
        rows, start = np.tile(default, (len(places), 1)), 0
        for group in groups:
            shape = (len(group.factors), *group.sizes)
            own = np.arange(*np.searchsorted(places, [start, start + math.prod(shape)]))
            terms, *points = np.unravel_index(places[own] - start, shape)
            for variables, size, point in zip(group.variables.T, group.sizes, points, strict=True):
                rows[own, variables[terms]] = labels(variables, size)[terms, point]
            start += math.prod(shape)
        return rows

    def _project(self, group: _Group, values: np.ndarray) -> np.ndarray:
        count, done = len(group.factors), 1
        values = values.reshape(count, -1) * group.factors[:, None]
        for variables, size in zip(group.variables.T, group.sizes, strict=True):
            transforms = self._stacked_rules(variables, size, 1)
            values, done = transforms[:, None] @ values.reshape(count, done, size, -1), done * size
        return values.reshape(count * done, -1)

    def _node_names(self, variables: np.ndarray, size: int) -> np.ndarray:
        place = np.arange(size)
        at_mean = self._symmetric[variables, None] & (2 * place + 1 == size)
        return np.where(at_mean, 0, size * (size - 1) // 2 + place)

    def _nodes(self, variables: np.ndarray, size: int) -> np.ndarray:
        return self._stacked_rules(variables, size, 0)

    def _stacked_rules(self, variables: np.ndarray, size: int, part: int) -> np.ndarray:
        """The nodes (part 0) or the transforms (part 1) of these variables."""
        for place in set(variables.tolist()):
            if (place, size) not in self._rules:
                nodes, transform = self.variables[place]._standard_gauss(size)
                nodes = self.variables[place]._from_standard(nodes)
                self._rules[place, size] = np.asarray(nodes), np.asarray(transform)
        return np.array([self._rules[place, size][part] for place in variables.tolist()])


def _degrees(variables: np.ndarray, size: int) -> np.ndarray:
    return np.arange(size)[None].repeat(len(variables), axis=0)


def _new_keys(known: Keys, parts: list[Keys]) -> tuple[Keys, np.ndarray]:
    """The keys of `parts` that are not `known`, and the ascending places where they first come."""
    keys = np.concatenate(parts)
    distinct, places = np.unique(keys, return_index=True)
    places = np.sort(places[find(known, distinct) < 0])
    return keys[places], places


def _find_each(keys: Keys, parts: list[Keys]) -> list[np.ndarray]:
    return np.split(
        find(keys, np.concatenate(parts)), np.cumsum([len(p) for p in parts[:-1]], dtype=int)
    )


def _add_rows(total: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """`np.add.at` for rows, through its fast path for flat arrays."""
    width = total.shape[1]
    np.add.at(total.reshape(-1), (places[:, None] * width + np.arange(width)).ravel(), rows.ravel())
