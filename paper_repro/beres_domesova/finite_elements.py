"""The flow for one permeability, and the norms of the error, without the library.

The stochastic Galerkin solutions are measured against these, so a fault in the library's elements
or solver would show as an error that does not fall. The domain is the unit square, with pressure
one at `x = 0` and zero at `x = 1`.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float

_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))
_LINE_MASS = np.array([[2.0, 1.0], [1.0, 2.0]]) / 6
_LINE_STIFFNESS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_STIFFNESS = np.kron(_LINE_STIFFNESS, _LINE_MASS) + np.kron(_LINE_MASS, _LINE_STIFFNESS)


def stiffness_bands(permeability: Float[np.ndarray, "x y"]) -> Float[np.ndarray, "bands nodes"]:
    """The diagonal and the lower bands of the Q1 matrix of all nodes."""
    cells = len(permeability)
    bands = np.zeros((cells + 3, cells + 1, cells + 1))
    for column, (x, y) in enumerate(_CORNERS):
        for row, (other_x, other_y) in enumerate(_CORNERS[column:], column):
            band = (other_x - x) * (cells + 1) + other_y - y
            bands[band, x : x + cells, y : y + cells] += _STIFFNESS[row, column] * permeability
    return bands.reshape(len(bands), -1)


def free_stiffness(permeability: Float[np.ndarray, "x y"]) -> Float[np.ndarray, "free free"]:
    """The dense matrix of the nodes whose pressure is not given."""
    bands, side = stiffness_bands(permeability), len(permeability) + 1
    lower = np.sum([np.diag(band[: side**2 - k], -k) for k, band in enumerate(bands)], axis=0)
    return (lower + np.tril(lower, -1).T)[side:-side, side:-side]


def pressure(permeability: Float[np.ndarray, "x y"]) -> Float[np.ndarray, "nodes_x nodes_y"]:
    """By a banded Cholesky factorization."""
    side = len(permeability) + 1
    values, inflow = np.zeros((side, side)), np.zeros((side - 2, side))
    values[0] = 1
    inflow[0] = np.convolve(permeability[0], [0.5, 0.5])
    bands = stiffness_bands(permeability)[:, side:-side]
    inside = scipy.linalg.solveh_banded(bands, inflow.ravel(), lower=True, check_finite=False)
    values[1:-1] = inside.reshape(inflow.shape)
    return values


def norms(fields: Float[np.ndarray, "samples x y"]) -> Float[np.ndarray, "2 samples"]:
    """The L² and the H¹ norm of each bilinear field."""
    cells = fields.shape[1] - 1
    mass = _along_line(_LINE_MASS / cells, cells)
    stiffness = _along_line(_LINE_STIFFNESS * cells, cells)

    def form(along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        return np.einsum("sxy,sxy->s", along_x @ fields, fields @ along_y)

    square = form(mass, mass)
    return np.sqrt([square, square + form(stiffness, mass) + form(mass, stiffness)])


def _along_line(element: np.ndarray, cells: int) -> np.ndarray:
    matrix = np.zeros((cells + 1, cells + 1))
    for cell in range(cells):
        matrix[cell : cell + 2, cell : cell + 2] += element
    return matrix
