"""Putting a file's values in the library's axis order."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .request import AXES, Request

Shape = tuple[int, ...]


def from_list(values: np.ndarray, request: Request) -> np.ndarray:
    """From values that follow one another, by default with x fastest."""
    shape = shape_of_list(values.size, request)
    axes = request.axes or x_fastest(len(shape))
    return _orient(values.reshape(_in_file_order(shape, axes)), axes)


def shape_of_list(count: int, request: Request) -> Shape:
    """The shape that was passed, which a list of `count` values needs and must fill."""
    if request.shape is None:
        raise ValueError(
            f"it holds {count:,} values and does not state their shape. Pass shape=(nx, ny) or "
            f"(nx, ny, nz), or shape=({count},) for a line"
        )
    require_count(count, request.shape)
    return request.shape


def from_grid(values: np.ndarray, stated: Shape, request: Request) -> np.ndarray:
    """From a list whose shape the file states."""
    if request.shape is not None:
        require_same_grid(stated, request.shape)
    return from_list(values, request._replace(shape=request.shape or stated))


def from_rows(table: np.ndarray, request: Request) -> np.ndarray:
    """From lines of equal length, each of which by default runs along x."""
    shape, width = request.shape, table.shape[1]
    if 1 in table.shape:
        return from_list(table.ravel(), request)
    if shape is None:
        return _orient(table, request.axes or x_fastest(2))
    require_count(table.size, shape)
    fastest, *others = without_units(_in_file_order(shape, x_fastest(len(shape))))[::-1]
    if request.axes is None and width != fastest and width in others:
        raise ValueError(
            f"its lines hold {width} values, and shape={shape} has {fastest} along x. Pass "
            f"axes={''.join(_x_first(len(shape)))!r} if the lines run along the last axis, or "
            f"axes={''.join(x_fastest(len(shape)))!r} if they only wrap"
        )
    return from_list(table.ravel(), request)


def from_array(array: np.ndarray, request: Request) -> np.ndarray:
    """From an array with axes of its own, which by default are the library's."""
    shape = request.shape
    if shape is None:
        return array if request.axes is None else _orient(array, request.axes)
    if array.size != request.size:
        several = array.ndim > len(shape) and array.shape[1:] == shape
        advice = f". Pass shape={array.shape} to read them all" if several else ""
        raise ValueError(f"its array has shape {array.shape}, not {shape}{advice}")
    axes = request.axes or _x_first(len(shape))
    expected = _in_file_order(shape, axes)
    fits = without_units(expected) == without_units(array.shape)
    if not (fits or (request.axes and _only_splits(array.shape, expected))):
        raise ValueError(f"its array has shape {array.shape}, not {shape}. {_advice(array, shape)}")
    return _orient(array.reshape(expected), axes)


def require_count(count: int, shape: Shape) -> None:
    if count != (needed := math.prod(shape)):
        raise ValueError(
            f"it holds too {'few' if count < needed else 'many'} values: {count:,}, where shape "
            f"{shape} needs {needed:,}"
        )


def require_same_grid(stated: Shape, shape: Shape) -> None:
    if without_units(stated) != without_units(shape):
        raise ValueError(f"it states the shape {stated}, but shape={shape} was passed")


def without_units(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def x_fastest(dimension: int) -> tuple[str, ...]:
    return tuple("rzyx"[-dimension:])


def _x_first(dimension: int) -> tuple[str, ...]:
    return tuple(AXES if dimension == len(AXES) else AXES[1 : dimension + 1])


def _result_order(axes: Sequence[str], dimension: int) -> list[int]:
    """For each axis of the result, its place in the file."""
    if len(axes) != dimension:
        raise ValueError(f"axes={''.join(axes)!r} must name {dimension} axes")
    return sorted(range(dimension), key=lambda place: AXES.index(axes[place][-1]))


def _in_file_order(shape: Shape, axes: Sequence[str]) -> Shape:
    return tuple(shape[axis] for axis in np.argsort(_result_order(axes, len(shape))))


def _orient(array: np.ndarray, axes: Sequence[str]) -> np.ndarray:
    order = _result_order(axes, array.ndim)
    backwards = tuple(place for place, axis in enumerate(axes) if axis.startswith("-"))
    return np.flip(array, backwards).transpose(order)


def _only_splits(shape: Shape, finer: Shape) -> bool:
    return set(np.cumprod(shape).tolist()) <= {1, *np.cumprod(finer).tolist()}


def _advice(array: np.ndarray, shape: Shape) -> str:
    """The values of `axes` that would fit."""
    orders = itertools.permutations(_x_first(len(shape)))
    fitting = [axes for axes in orders if _only_splits(array.shape, _in_file_order(shape, axes))]
    if not fitting:
        return "Pass the array's own shape"
    choices = " or ".join(f"axes={''.join(a)!r}" for a in dict.fromkeys([fitting[-1], fitting[0]]))
    return f"Name its axes from the slowest to the fastest, as in {choices}"
