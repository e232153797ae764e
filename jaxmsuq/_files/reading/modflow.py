"""MODFLOW arrays that keep their control records, one for each layer."""

import re

import numpy as np

from .contents import Text
from .layout import from_list, from_rows
from .numbers import Style, is_number, read_numbers, with_e_exponents
from .request import Request
from .tables import SAMPLE, common_width

_RECORD = re.compile(
    rb"^[ \t]*(?:(CONSTANT|INTERNAL)[ \t]+(?:FACTOR[ \t]+)?([-+.\d][^\s(]*)"
    rb"|(INTERNAL)(?=[ \t]*(?:$|#|IPRN))"
    rb"|(OPEN/CLOSE[ \t]|EXTERNAL[ \t]+\d)"
    rb"|(\d+)[ \t]+([-+.\d][^\s(]*)[ \t]*\(\w[^\n]*\))[^\n]*",
    re.IGNORECASE | re.MULTILINE,
)
"""A free-format record, one without a factor, one that points elsewhere, or a fixed-format one."""


def has_control_record(text: Text) -> bool:
    return _RECORD.search(text.data, 0, SAMPLE) is not None


def read_modflow(text: Text, request: Request) -> np.ndarray:
    records = list(_RECORD.finditer(text.data))
    if len(read_numbers(text, _after_titles(text, records[0]), records[0].start(), Style())):
        raise ValueError(f"it has values before the control record on {text.at(records[0].end())}")
    ends = [record.start() for record in records[1:]] + [len(text.data)]
    layer = None if request.size is None else max(request.size // len(records), 1)
    layers = [_layer(text, *span, layer) for span in zip(records, ends, strict=True)]
    if len(sizes := {len(values) for values in layers}) > 1:
        raise ValueError(f"its layers hold from {min(sizes):,} to {max(sizes):,} values")
    values, width = np.concatenate(layers), common_width(text, records[0].end(), ends[0], Style())
    if len(layers) == 1 and width and len(values) % width == 0:
        return from_rows(values.reshape(-1, width), request)
    return from_list(values, request)


def _after_titles(text: Text, record: re.Match[bytes]) -> int:
    numbers = re.compile(rb"^[ \t]*[-+.\d]", re.MULTILINE).search(text.data, 0, record.start())
    return numbers.start() if numbers else record.start()


def _layer(text: Text, record: re.Match[bytes], end: int, cells: int | None) -> np.ndarray:
    keyword, free_factor, _, elsewhere, unit, fixed_factor = record.groups()
    if elsewhere:
        raise ValueError(f"{text.at(record.end())} points to another file. Read that one instead")
    word = with_e_exponents(free_factor or fixed_factor or b"1")
    if not is_number(word):
        raise ValueError(f"the factor on {text.at(record.end())} is not a number")
    values = read_numbers(text, record.end(), end, Style(), cells)
    if (keyword or b"").upper() != b"CONSTANT" and unit != b"0":
        return values * (float(word) or 1.0)  # MODFLOW takes a factor of zero as one.
    if len(values):
        raise ValueError(f"values follow the constant on {text.at(record.end())}")
    if cells is None:
        raise ValueError(f"{text.at(record.end())} gives a constant for every cell. Pass shape")
    return np.full(cells, float(word))
