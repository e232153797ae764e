"""Section 2: the Karhunen-Loève expansion of the exponential covariance, in three bases."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

import jaxmsuq as mq

from .sizes import LENGTH, SIGMA, Sizes

BasisName = Literal["constant", "trigonometric", "legendre"]
BASES: tuple[BasisName, ...] = ("constant", "trigonometric", "legendre")
COMPARED_MODES = (1, 13)
PAPER_REFERENCE_PIECES = 500


class ParityBlocks(NamedTuple):
    """The matrix (11) in Legendre polynomials, ordered by degree."""

    matrix: Float[np.ndarray, "functions functions"]
    parity: Int[np.ndarray, " functions"]
    """Which of the four combinations of even and odd each function is."""


class Spectrum(NamedTuple):
    """Eigenvalues, and the eigenfunctions of the compared modes."""

    eigenvalues: Float[np.ndarray, " modes"]
    eigenfunctions: Float[np.ndarray, "compared x y"]

    @property
    def captured(self) -> Float[np.ndarray, " modes"]:
        """The share of the variance in the terms up to each one."""
        return np.cumsum(self.eigenvalues) / SIGMA**2


class BasisErrors(NamedTuple):
    """The error (28) of the compared modes."""

    functions: Int[np.ndarray, " sizes"]
    errors: dict[BasisName, Float[np.ndarray, "sizes compared"]]
    floor: Float[np.ndarray, " compared"]
    """The distance of each mode from the piecewise constants of the paper's reference."""


def parity_blocks(size: int = 4, points: int = 24) -> ParityBlocks:
    """Integrate every entry by a tensor Gauss rule, which assumes nothing about parity."""
    nodes, weights = map(np.asarray, mq.Uniform(0, 1).gauss(points))
    line = weights[:, None] * np.asarray(mq.Uniform(0, 1).polynomials(nodes, size - 1))
    functions = np.kron(line, line)
    x, y = (axis.ravel() for axis in np.meshgrid(nodes, nodes, indexing="ij"))
    distances = np.hypot(np.subtract.outer(x, x), np.subtract.outer(y, y))
    matrix = functions.T @ (SIGMA**2 * np.exp(-distances / LENGTH)) @ functions
    odd = np.arange(size) % 2
    return ParityBlocks(matrix, np.add.outer(2 * odd, odd).ravel())


def spectrum(sizes: Sizes, length: float = LENGTH) -> Spectrum:
    """Every eigenpair of the trigonometric basis."""
    size = sizes.spectrum_basis
    field = mq.karhunen_loeve(
        mq.Grid((100, 100)),
        mq.Matern(SIGMA, length),
        size**2,
        basis="trigonometric",
        basis_size=size,
    )
    eigenvalues, chosen = np.asarray(field.eigenvalues), np.subtract(COMPARED_MODES, 1)
    scales = np.sqrt(eigenvalues[chosen])[:, None, None]
    return Spectrum(eigenvalues, np.asarray(field.terms)[chosen] / scales)


def basis_errors(sizes: Sizes) -> BasisErrors:
    """Compare each basis, at each size, with a large Legendre basis."""
    grid = mq.Grid((sizes.norm_cells,) * 2)
    reference = _compared_terms(grid, "legendre", sizes.reference_basis)

    def errors(basis: BasisName) -> np.ndarray:
        terms = (_compared_terms(grid, basis, size) for size in sizes.compared_bases)
        return np.array([_distance(each, reference) for each in terms])

    functions = np.square(sizes.compared_bases)
    return BasisErrors(functions, {basis: errors(basis) for basis in BASES}, _floor(reference))


def _compared_terms(grid: mq.Grid, basis: BasisName, size: int) -> np.ndarray:
    covariance, modes = mq.Matern(SIGMA, LENGTH), max(COMPARED_MODES)
    field = mq.karhunen_loeve(grid, covariance, modes, basis=basis, basis_size=size)
    return np.asarray(field.terms)[np.subtract(COMPARED_MODES, 1)]


def _distance(terms: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """In L², with the better of the two signs that an eigenfunction may have."""
    squares = [np.mean((sign * terms - reference) ** 2, axis=(1, 2)) for sign in (1, -1)]
    return np.sqrt(np.min(squares, axis=0))


def _floor(terms: np.ndarray) -> np.ndarray:
    """On pieces of side `h`, a smooth `f` is `h |grad f| / sqrt(12)` from its averages."""
    slopes = np.array(np.gradient(terms, 1 / terms.shape[1], axis=(1, 2)))
    return np.sqrt(np.mean(slopes**2, axis=(2, 3)).sum(axis=0) / 12) / PAPER_REFERENCE_PIECES
