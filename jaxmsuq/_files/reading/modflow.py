"""MODFLOW arrays that keep their control records, one for each layer."""

import re

import numpy as np

from .contents import Text
from .layout import from_list, from_rows
from .numbers import Style, is_number, read_numbers, with_e_exponents
from .request import Request
from .tables import SAMPLE, common_width, is_data, refuse_name

_RECORD = re.compile(
    rb"^[ \t]*(?:(?P<kind>CONSTANT|INTERNAL)[ \t]+(?:FACTOR[ \t]+)?(?P<factor>[-+.\d][^\s(]*)"
    rb"|INTERNAL(?=[ \t]*(?:$|#|IPRN))"
    rb"|(?P<external>OPEN/CLOSE[ \t]|EXTERNAL[ \t]+\d)"
    rb"|(?P<unit>\d+)[ \t]+(?P<fixed>[-+.\d][^\s(]*)[ \t]*\(\w[^\n]*\))[^\n]*",
    re.IGNORECASE | re.MULTILINE,
)
"""A free-format record, one without a factor, one that points elsewhere, or a fixed-format one."""


def has_control_record(text: Text) -> bool:
    return _RECORD.search(text.data, 0, SAMPLE) is not None


def read_modflow(text: Text, request: Request) -> np.ndarray:
    refuse_name(request)
    records = list(_RECORD.finditer(text.data))
    if any(map(is_data, text.data[: records[0].start()].split(b"\n"))):
        raise ValueError(f"it has values before the control record on {text.at(records[0].end())}")
    if external := [record for record in records if record["external"]]:
        raise ValueError(f"{text.at(external[0].end())} points to another file. Read that one")
    ends = [record.start() for record in records[1:]] + [len(text.data)]
    width = common_width(text, records[0].end(), ends[0], Style()) if len(records) == 1 else None
    if request.size is None and width is None:
        raise ValueError("it does not state its shape. Pass shape=(ncol, nrow, nlay)")
    cells, rest = (None, 0) if request.size is None else divmod(request.size, len(records))
    if rest:
        raise ValueError(f"its {len(records)} layers do not fit shape={request.shape}")
    values = np.concatenate(
        [_layer(text, *span, cells) for span in zip(records, ends, strict=True)]
    )
    if width and len(values) % width == 0:
        return from_rows(values.reshape(-1, width), request)
    return from_list(values, request)


def _layer(text: Text, record: re.Match[bytes], end: int, cells: int | None) -> np.ndarray:
    keyword, free_factor, unit, fixed_factor = record.group("kind", "factor", "unit", "fixed")
    holder = f"the array of {text.at(record.end())}"
    word = with_e_exponents(free_factor or fixed_factor or b"1")
    if not is_number(word):
        raise ValueError(f"the factor of {holder} is not a number")
    numbers = read_numbers(text, record.end(), end, Style(), cells, holder)
    if (keyword or b"").upper() == b"CONSTANT" or unit == b"0":
        if numbers.total or cells is None:
            raise ValueError(f"{holder} is constant, but values follow")
        return np.full(cells, float(word))
    if cells is not None and numbers.total < cells:
        raise ValueError(f"{holder} holds too few values: {numbers.total:,} of {cells:,}")
    return numbers.expand() * (float(word) or 1.0)  # MODFLOW takes a factor of zero as one.
