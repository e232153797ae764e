"""The nested Gauss-Patterson rules of 1, 3, 7, 15, ... nodes, for the uniform measure on [-1, 1].

Patterson, *The optimum addition of points to quadrature formulae*. To the `n` roots of `F`, a rule
adds the `n + 1` roots of the polynomial `G` that is orthogonal to all lower degrees with weight
`F`. That is too ill-conditioned for float64 from 63 nodes on, so it is done in long decimals.

Every rule is symmetric and has the node 0, so polynomials are held in `s = x²`, lowest power first,
and `F = x f(s)`.
"""

import decimal
import functools
import itertools
from decimal import Decimal

import numpy as np

from .arrays import frozen

MOST_NODES = 255
_PRECISION = decimal.Context(prec=250)
_NEWTON_STEPS = 12


@functools.cache
def patterson_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending nodes, and weights that sum to 1. `size` is one less than a power of two."""
    with decimal.localcontext(_PRECISION):
        polynomial, squares = _node_polynomial(size)
        outer = [float(_weight(polynomial, square)) for square in squares]
        centre = float(_moment(polynomial, 0) / polynomial[0])
        positive = np.array([float(square.sqrt()) for square in squares])
    nodes = np.concatenate([-positive[::-1], [0.0], positive])
    return frozen(nodes), frozen(np.array([*outer[::-1], centre, *outer]))


@functools.cache
def _node_polynomial(size: int) -> tuple[np.ndarray, list[Decimal]]:
    """`f` and its ascending roots. Each gap between the old nodes gets one new node."""
    if size == 1:
        return np.array([Decimal(1)]), []
    polynomial, squares = _node_polynomial(size // 2)
    extension = _extension(polynomial)
    gaps = itertools.pairwise([Decimal(0), *squares, Decimal(1)])
    added = [_root(extension, low, high) for low, high in gaps]
    return np.convolve(polynomial, extension), sorted(squares + added)


def _extension(polynomial: np.ndarray) -> np.ndarray:
    """The monic `g` with `E[f g s^k] = 0` for `k` from 1 to its degree, by elimination."""
    degree = len(polynomial)
    moments = [_moment(polynomial, power) for power in range(1, 2 * degree + 1)]
    system = np.array([moments[row : row + degree + 1] for row in range(degree)])
    for column in range(degree):
        pivot = column + int(abs(system[column:, column]).argmax())
        system[[column, pivot]] = system[[pivot, column]]
        row = system[column, column:] / system[column, column]
        system[:, column:] -= np.outer(system[:, column], row)
        system[column, column:] = row
    return np.array([*-system[:, -1], Decimal(1)])


def _root(polynomial: np.ndarray, low: Decimal, high: Decimal) -> Decimal:
    """The one root between `low` and `high`: bisection, then Newton's method."""
    positive_below = _divide(polynomial, low)[1] > 0
    for _ in range(_NEWTON_STEPS):
        root = (low + high) / 2
        low, high = (
            (root, high) if (_divide(polynomial, root)[1] > 0) == positive_below else (low, root)
        )
    for _ in range(_NEWTON_STEPS):
        quotient, value = _divide(polynomial, root)
        root -= value / _divide(quotient, root)[1]
    return root


def _weight(polynomial: np.ndarray, square: Decimal) -> Decimal:
    """Half the mean of the even polynomial that is 1 at a pair of nodes and 0 at all others."""
    quotient, _ = _divide(polynomial, square)
    return _moment(quotient, 1) / (2 * square * _divide(quotient, square)[1])


def _moment(polynomial: np.ndarray, power: int) -> Decimal:
    """`E[polynomial(s) s^power]`."""
    return sum((c / (2 * (k + power) + 1) for k, c in enumerate(polynomial)), Decimal(0))


def _divide(polynomial: np.ndarray, point: Decimal) -> tuple[np.ndarray, Decimal]:
    """The quotient by `s - point`, and the value at `point`, by Horner's scheme."""
    *quotient, value = itertools.accumulate(polynomial[::-1], lambda total, c: total * point + c)
    return np.array(quotient[::-1], object), value
