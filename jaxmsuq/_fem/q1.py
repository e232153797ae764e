"""Q1 bilinear forms on a grid of equal cells, in any dimension.

Every cell matrix is a Kronecker product of 1D matrices. Each is kept as a factor `F` with matrix
`F^T F`, so that the energy in a cell is a sum of squares, or `T^T F` where the test function has a
factor `T` of its own. Node arrays may have trailing axes, which are independent columns.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Factor = tuple[tuple[float, ...], ...]
"""Rows that act on the corners of a cell."""


@final
class Form(eqx.Module):
    """The form `sum over terms and cells of weight * |factor @ corner values|^2`."""

    factors: tuple[Factor, ...] = eqx.field(static=True)
    weights: Float[Array, "terms *cells"]
    tests: tuple[Factor, ...] | None = eqx.field(static=True, default=None)
    """The factors on the test function, if they differ. Such a form has no `cell_energies`."""

    def __add__(self, other: "Form") -> "Form":
        factors = self.factors + other.factors
        tests = (self.tests or self.factors) + (other.tests or other.factors)
        weights = jnp.concatenate([self.weights, other.weights])
        return Form(factors, weights, None if tests == factors else tests)

    @property
    def symmetric(self) -> bool:
        return self.tests is None

    def __call__(self, values: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """Multiply by the form's matrix."""
        dimension = self.weights.ndim - 1
        extra = [(0, 0)] * (values.ndim - dimension)
        padded = jnp.pad(values, [(1, 1)] * dimension + extra)
        weights = jnp.pad(self.weights, [(0, 0)] + [(1, 1)] * dimension)
        weights = weights.reshape(weights.shape + (1,) * len(extra))
        nodes, result = values.shape[:dimension], jnp.zeros_like(values)
        offsets = corner_offsets(dimension)
        for weight, matrix in zip(weights, self.matrices, strict=True):
            for row, cell in zip(matrix, 1 - offsets, strict=True):
                neighbours = [window(padded, cell + offset, nodes) for offset in offsets]
                result += window(weight, cell, nodes) * _combine(row, neighbours)
        return result

    @property
    def matrices(self) -> Float[np.ndarray, "terms corners corners"]:
        """The cell matrix of each term at unit weight."""
        size = 2 ** (self.weights.ndim - 1)
        pairs = zip(self.tests or self.factors, self.factors, strict=True)
        products = [np.transpose(test) @ np.array(factor) for test, factor in pairs]
        return np.reshape(products, (len(products), size, size))

    def cell_matrices(self) -> Float[Array, "*cells corners corners"]:
        """Each cell's own matrix."""
        pairs = zip(self.weights, self.matrices, strict=True)
        leading = tuple(range(self.weights.ndim - 1))
        return add_up(w[..., None, None] * np.expand_dims(m, leading) for w, m in pairs)

    def cell_loads(self, values: Float[Array, "*nodes"]) -> Float[Array, "*cells corners"]:
        """The product with a node array, before the cells' parts are summed at the nodes."""
        local = jnp.stack(corners(values, values.ndim), axis=-1)
        return jnp.einsum("t...,tij,...j->...i", self.weights, self.matrices, local)

    def cell_energies(
        self, values: Float[Array, "*nodes columns"]
    ) -> Float[Array, "*cells columns"]:
        """Each cell's part of the form, for each column with itself."""
        local = corners(values, self.weights.ndim - 1)
        energies = jnp.zeros_like(local[0])
        for weight, factor in zip(self.weights, self.factors, strict=True):
            energies += weight[..., None] * sum(_combine(row, local) ** 2 for row in factor)
        return energies


def mass(spacing: Sequence[float], weight: Float[Array, "*cells"]) -> Form:
    """The integral of `weight * u * v`."""
    return Form((_product([_line_mass(step) for step in spacing]),), weight[None].astype(float))


def stiffness(spacing: Sequence[float], conductivity: Float[Array, "axes *cells"]) -> Form:
    """The integral of `grad u . diag(conductivity) grad v`."""
    slopes = [np.array([[-1.0, 1.0]]) / math.sqrt(step) for step in spacing]
    return Form(tuple(_along(spacing, *pair) for pair in enumerate(slopes)), conductivity)


def advection(spacing: Sequence[float], velocity: Float[Array, "axes *cells"]) -> Form:
    """The integral of `(velocity . grad u) v`."""
    value, *slopes = value_and_slopes(spacing)
    return Form(tuple(slopes), velocity, (value,) * len(slopes))


def value_and_slopes(spacing: Sequence[float]) -> list[Factor]:
    """The factors of a function and of its slope along each axis.

    Their rows are coefficients in one orthonormal basis of the cell, so any two can be paired.
    """
    slopes = [np.array([[-1.0, 1.0], [0.0, 0.0]]) / math.sqrt(step) for step in spacing]
    value = _product([_line_mass(step) for step in spacing])
    return [value, *(_along(spacing, *pair) for pair in enumerate(slopes))]


def face_mass(
    spacing: Sequence[float], axis: int, side: int, weight: Float[Array, "*cells"]
) -> Form:
    """The integral of `weight * u * v` over the low (0) or high (1) face of every cell."""
    return Form((_along(spacing, axis, np.eye(2)[[side]]),), weight[None].astype(float))


def corner_offsets(dimension: int) -> np.ndarray:
    """The corners of the unit cell, in C order."""
    return np.array(list(itertools.product((0, 1), repeat=dimension)))


def corners(values: Any, dimension: int) -> list[Array]:
    """For each corner, its value in every cell."""
    cells = [size - 1 for size in values.shape[:dimension]]
    return [window(values, offset, cells) for offset in corner_offsets(dimension)]


def assemble(loads: Float[Array, "*cells corners"]) -> Float[Array, "*nodes"]:
    """Sum what each cell puts on its corners."""
    offsets = enumerate(corner_offsets(loads.ndim - 1))
    return add_up(jnp.pad(loads[..., i], np.stack([at, 1 - at], axis=1)) for i, at in offsets)


def spread(cells: Float[Array, "*cells"]) -> Float[Array, "*nodes"]:
    """At each node, the sum over the cells that touch it."""
    return add_up(corners(jnp.pad(cells.astype(float), 1), cells.ndim))


def window(array: Array, start: Sequence[int] | np.ndarray, shape: Sequence[int]) -> Array:
    """A box of the leading axes of `array`."""
    return array[tuple(slice(low, low + size) for low, size in zip(start, shape, strict=True))]


def add_up(arrays: Iterable[Array]) -> Array:
    """The sum of one or more arrays."""
    return functools.reduce(jnp.add, arrays)


def _combine(row: Sequence[float], arrays: Sequence[Array]) -> Array:
    terms = [float(entry) * array for entry, array in zip(row, arrays, strict=True) if entry]
    return add_up(terms) if terms else jnp.zeros_like(arrays[0])


def _line_mass(step: float) -> np.ndarray:
    return math.sqrt(step) * np.array([[0.5, 0.5], [-(12**-0.5), 12**-0.5]])


def _along(spacing: Sequence[float], axis: int, rows: np.ndarray) -> Factor:
    return _product([rows if a == axis else _line_mass(step) for a, step in enumerate(spacing)])


def _product(lines: list[np.ndarray]) -> Factor:
    return tuple(map(tuple, functools.reduce(np.kron, lines).tolist()))
