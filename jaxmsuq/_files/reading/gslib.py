"""GSLIB and SGeMS: a title, the number of variables, their names, and a line for each cell."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from .columns import from_columns
from .contents import Text
from .layout import Shape, from_grid, from_list, without_units, x_fastest
from .numbers import Style, read_numbers
from .request import Request
from .tables import LINE, is_data, style_of

_SGEMS_MISSING = -9966699
_GSLIB_MISSING = 1e21
_MOST_TITLES = 4


class Header(NamedTuple):
    names: list[str]
    shape: Shape | None
    end: int


def find_header(text: Text) -> Header | None:
    """The header, if the text begins with one."""
    title = b""
    for line in itertools.islice(LINE.finditer(text.data), _MOST_TITLES + 1):
        if counted := re.match(rb"\s*([1-9]\d{0,5})(?![^\s,;])", line[0]):
            following = LINE.finditer(text.data, line.end())
            labels = itertools.takewhile(lambda label: not is_data(label[0]), following)
            found = list(itertools.islice(labels, int(counted[1]) + 1))
            if len(found) == int(counted[1]) and line.start():
                names = [label[0].decode().strip(" \t,;") for label in found]
                return Header(names, _stated_shape(title, line[0]), found[-1].end())
        title = line[0]
    return None


def read_gslib(text: Text, header: Header, request: Request) -> np.ndarray:
    width = len(header.names)
    style = style_of(text, header.end, request, width)
    most = None if request.size is None or header.shape else request.size * width
    values = _with_gaps(text, header, style, most)
    if len(values) % width or not len(values):
        raise ValueError(f"its {len(values):,} values do not fill lines of {width} variables")

    def arrange(column: np.ndarray, request: Request) -> np.ndarray:
        if header.shape is None:
            return from_list(column, request)
        return _on_stated_grid(column, header.shape, request)

    return from_columns(header.names, lambda place: values[place::width], request, arrange)


def _with_gaps(text: Text, header: Header, style: Style, most: int | None) -> np.ndarray:
    values = read_numbers(text, header.end, len(text.data), style, most)
    values[(values == _SGEMS_MISSING) | (np.abs(values) >= _GSLIB_MISSING)] = np.nan
    return values


def _stated_shape(title: bytes, counts: bytes) -> Shape | None:
    """GSLIB's simulators put it after the number of variables, and SGeMS in the title."""
    size = rb"([1-9]\d{0,8})"
    three = rb"\s+".join([size] * 3)
    found = (
        re.match(rb"\s*\d+\s+" + three + rb"(?!\S)", counts)
        or re.search(rb"\(" + rb" ?[xX] ?".join([size] * 3) + rb"\)", title)
        or re.fullmatch(rb"\s*" + three + rb"(?:\s[\s\d.eE+-]*)?", title)
    )
    return tuple(int(size) for size in found.groups()) if found else None


def _on_stated_grid(values: np.ndarray, stated: Shape, request: Request) -> np.ndarray:
    """One field, or realizations that follow one another if the shape asks for them."""
    count, rest = divmod(len(values), math.prod(stated))
    if rest or count < 2:
        return from_grid(values, stated, request)
    shape = request.shape or ()
    if shape[:1] != (count,) or without_units(shape[1:]) != without_units(stated):
        raise ValueError(
            f"it holds too many values for one field: {count} times those of its grid {stated}. "
            f"If they are realizations, pass shape={(count, *stated)}"
        )
    axes = request.axes or ("r", *x_fastest(len(shape) - 1))
    return from_list(values, request._replace(axes=axes))
