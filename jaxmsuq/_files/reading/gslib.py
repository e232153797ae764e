"""GSLIB and SGeMS: a title, the number of variables, their names, and a line for each cell."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from .columns import from_columns, position_columns
from .contents import Text
from .layout import Shape, require_same_grid, shape_of_list, without_units, x_fastest
from .numbers import read_numbers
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
    width, placed = len(header.names), bool(position_columns(header.names))
    style, end = style_of(text, header.end, request, width), len(text.data)
    numbers = read_numbers(text, header.end, end, style, end * width if placed else None)
    rows, rest = divmod(numbers.total, width)
    if rest or not rows:
        raise ValueError(f"its {numbers.total:,} values do not fill lines of {width} variables")
    if not placed:
        request = _with_shape(rows, header.shape, request)
        shape_of_list(rows, request)
    values = numbers.expand()
    values[(values == _SGEMS_MISSING) | (np.abs(values) >= _GSLIB_MISSING)] = np.nan
    return from_columns(header.names, lambda place: values[place::width], request)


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


def _with_shape(rows: int, stated: Shape | None, request: Request) -> Request:
    """For one field, or for realizations that follow one another if the shape asks for them."""
    if stated is None:
        return request
    count, rest = divmod(rows, math.prod(stated))
    shape = request.shape or stated
    if rest or count < 2:
        require_same_grid(stated, shape)
        return request._replace(shape=shape)
    if shape[0] != count or without_units(shape[1:]) != without_units(stated):
        raise ValueError(
            f"it holds too many values for one field: {count:,} times those of its grid {stated}. "
            f"If they are realizations, pass shape={(count, *stated)}"
        )
    return request._replace(axes=request.axes or ("r", *x_fastest(len(shape) - 1)))
