"""The coarse equations (4.2) with the exact fine-scale operator, for one variable and `f = 1`."""

import numpy as np

import jaxmsuq as mq

from . import closed_form
from .layers import NODES, Layers, at_outcome
from .parameters import DIFFUSIVITY, ELEMENTS, ORDER

_PIECES = np.array([0, 0.5, 0.75, 0.9, 0.97, 1])
"""Each element is integrated in pieces that shrink towards its outflow layer."""


def solve_with_exact_operator(layers: Layers) -> np.ndarray:
    """The coefficients of the `u` for which `u + G' (f - L u)` satisfies the coarse equations."""
    green, shape = mq.GreensFunction(layers.problem, ORDER), (ORDER + 1, ELEMENTS - 1)

    def residual(inner: np.ndarray) -> np.ndarray:
        return _residual(green, layers.degrees, np.pad(inner.reshape(shape), [(0, 0), (1, 1)]))

    offset = residual(np.zeros(shape))
    matrix = np.stack([residual(unit) - offset for unit in np.eye(offset.size)], axis=1)
    return np.pad(np.linalg.solve(matrix, -offset).reshape(shape), [(0, 0), (1, 1)])


def _residual(green: mq.GreensFunction, degrees: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """`E[H_m (k v' w' - b v w' - w)]` integrated over space, for each hat `w` and the whole `v`."""
    step, (places, weights) = 1 / ELEMENTS, closed_form.gauss_rule(1, 16)
    widths = np.diff(_PIECES)[:, None]
    places, weights = (_PIECES[:-1, None] + widths * places.T).ravel(), (widths * weights).ravel()
    points = np.append(NODES, NODES[:-1, None] + step * places)
    xi, probabilities = closed_form.gauss_rule(1, 40)
    basis = closed_form.polynomials(degrees, xi)
    fine = at_outcome(green.fine(1.0, points, coarse), xi)
    nodal = basis @ coarse
    averages = (nodal[:, 1:] + nodal[:, :-1]) / 2
    averages += fine[:, len(NODES) :].reshape(len(xi), ELEMENTS, -1) @ weights
    flows = (1 + xi**2) * averages - DIFFUSIVITY * np.diff(nodal + fine[:, : len(NODES)]) / step
    return ((basis.T * probabilities) @ (np.diff(flows) - step)).ravel()
