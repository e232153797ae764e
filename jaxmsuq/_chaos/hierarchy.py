"""Sparse interpolation with one node for each polynomial. Host-side NumPy only.

Each variable's sequence of nodes starts at an *anchor*, and a row of *levels* picks one node of
each. A downward-closed set of such rows determines an interpolant, which is a sum of *surpluses*
times products of Newton polynomials. Adding rows changes no earlier surplus. See Chkifa, Cohen and
Schwab, *High-dimensional adaptive sparse polynomial interpolation and applications to parametric
PDEs*.

One node beside the anchor would mistake curvature for slope, so levels are added two at a time. A
*block* lists, in rising order, each variable as often as it has gained two levels.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from .indices import IndexSet
from .variables import Variable

_DEPTH, _CANDIDATES = 13, 41

Levels = Int[np.ndarray, "rows variables"]
Block = tuple[int, ...]


class Hierarchy:
    """The nested nodes of some variables."""

    def __init__(self, variables: Sequence[Variable], anchor: np.ndarray) -> None:
        self._lines = [_Line(*pair) for pair in zip(variables, anchor, strict=True)]

    def can_extend(self, block: Block, variable: int) -> bool:
        """Whether a variable has nodes beyond those of `block`."""
        return 2 * block.count(variable) + 1 < len(self._lines[variable].nodes)

    def levels(self, blocks: Sequence[Block]) -> Levels:
        """The rows that the blocks add, in their order."""
        rows = []
        for block in blocks:
            moved = sorted(set(block))
            tops = [(2 * block.count(m), len(self._lines[m].nodes)) for m in moved]
            for own in itertools.product(*(range(top - 1, min(top + 1, n)) for top, n in tops)):
                rows.append(np.zeros(len(self._lines), int))
                rows[-1][moved] = own
        return np.array(rows)

    def nodes(self, levels: Levels) -> Float[np.ndarray, "rows variables"]:
        """The outcome of each row."""
        columns = zip(self._lines, levels.T, strict=True)
        return np.stack([line.nodes[own] for line, own in columns], axis=1)

    def newton(self, levels: Levels, xi: np.ndarray) -> Float[np.ndarray, "outcomes rows"]:
        """The polynomial of each row, which is one at its own node, at outcomes `xi`."""
        values = np.ones((len(xi), len(levels)))
        for line, own, x in zip(self._lines, levels.T, xi.T, strict=True):
            values[:, own > 0] *= line.newton(x)[:, own[own > 0]]
        return values

    def norms(self, levels: Levels) -> Float[np.ndarray, " rows"]:
        """The root mean square of each row's polynomial."""
        columns = zip(self._lines, levels.T, strict=True)
        return np.prod([np.linalg.norm(line.modes, axis=0)[own] for line, own in columns], axis=0)

    def surpluses(self, rows: Levels, levels: Levels) -> Float[np.ndarray, "rows levels"]:
        """The matrix that takes values at the nodes of `levels` to the surpluses of `rows`."""
        return _kronecker([line.differences for line in self._lines], rows, levels)

    def chaos(
        self, levels: Levels, order: int | None = None
    ) -> tuple[IndexSet, Float[np.ndarray, "polynomials levels"]]:
        """The interpolant's polynomials up to `order`, and their coefficients' matrix."""
        kept = (levels < [len(line.modes) for line in self._lines]).all(axis=1)
        indices = IndexSet(levels[kept & (order is None or levels.sum(axis=1) <= order)])
        modes = _kronecker([line.modes for line in self._lines], indices.array, levels)
        return indices, modes @ self.surpluses(levels, levels)


class _Line:
    """One variable's weighted Leja sequence, drawn from the nodes of a fine Gauss rule."""

    def __init__(self, variable: Variable, anchor: float) -> None:
        count = min(_CANDIDATES, variable.max_points or _CANDIDATES)
        candidates, weights = map(np.asarray, variable.gauss(count))
        self._scale = float(variable.std) or 1.0
        nodes, merits = [anchor], np.sqrt(weights)
        while len(nodes) < _DEPTH:
            distances = abs(candidates - nodes[-1]) / self._scale
            merits = merits * np.where(distances > 1e-6, distances, 0.0)
            if not merits.any():
                break
            nodes.append(candidates[np.argmax(merits >= (1 - 1e-9) * merits.max())])
        self.nodes = np.array(nodes)
        self.differences = np.tril(np.linalg.inv(self.newton(self.nodes)))
        polynomials = np.asarray(variable.polynomials(candidates, min(len(nodes), count) - 1))
        self.modes = np.triu((weights[:, None] * polynomials).T @ self.newton(candidates))

    def newton(self, x: np.ndarray) -> Float[np.ndarray, "points levels"]:
        def products(x: np.ndarray) -> np.ndarray:
            factors = (x[:, None] - self.nodes[:-1]) / self._scale
            return np.cumprod(np.pad(factors, [(0, 0), (1, 0)], constant_values=1.0), axis=1)

        return products(x) / np.diag(products(self.nodes))


def _kronecker(tables: Sequence[np.ndarray], rows: Levels, columns: Levels) -> np.ndarray:
    """Entries of the Kronecker product of matrices that each start with a one."""
    product = np.ones((len(rows), len(columns)))
    for table, row, column in zip(tables, rows.T, columns.T, strict=True):
        product[row > 0] *= table[np.ix_(row[row > 0], column)]
        product[np.ix_(row == 0, column > 0)] *= table[0, column[column > 0]]
    return product
