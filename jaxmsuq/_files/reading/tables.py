"""Plain arrays and columns whose values are separated by blanks, and what all tables share."""

import re
import string
from collections.abc import Callable, Sequence

import numpy as np

from .columns import from_columns, position_columns
from .contents import Text
from .layout import from_rows, shape_of_list
from .numbers import HASH_COMMENT, Style, has_decimal_commas, pieces, read_numbers
from .request import Request, listing

LINE = re.compile(rb"^[^\S\n]*[^\s,;][^\n]*|^[ \t,;]+[^\s,;][^\n]*", re.MULTILINE)
"""A line with more than separators."""
SAMPLE = 2**16
"""The bytes from which a file's habits are told."""
_NUMBER_LIKE = re.compile(rb"[-+]?(?:[.,]?\d|(?:nan|inf|infinity|n/?a)$|#)", re.IGNORECASE)
_UNITS = re.compile(
    rb"""(?:["\s,;]*+(?:-|%|\[[^]]*]|\([^)]*\)|m?D|(?:c?m|ft)(?:2|/s|/d|/day)?)(?![^"\s,;]))+"""
    rb"""["\s,;]*"""
)
_PROSE = re.compile(rb"[^\d#]{3,}")
_NO_DATA = re.compile(rb"(?i)\s*NODATA_value\s+([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*")
"""The last line of the header of a raster from a GIS."""
_MOST_TITLES = 1000


def is_data(line: bytes) -> bool:
    """Whether a line is mostly numbers. One with a typing error counts, so that it is reported."""
    line = HASH_COMMENT.sub(b"", line[:SAMPLE]).replace(b'"', b"")
    cells = [cell.strip() for cell in re.split(rb"[,;\t]", line) if cell.strip()]
    if len(cells) > 1 and 2 * sum(bool(_NUMBER_LIKE.match(cell)) for cell in cells) >= len(cells):
        return True
    words = re.findall(rb"[^\s,;]+", line)
    if words and _PROSE.fullmatch(words[0]) and not _NUMBER_LIKE.match(words[0]):
        return False
    return 2 * sum(bool(_NUMBER_LIKE.match(word)) for word in words) > len(words)


def find_data(text: Text) -> tuple[bytes, int]:
    """The line that may be the header, and where the data begin."""
    above = b""
    for _, line in zip(range(_MOST_TITLES), LINE.finditer(text.data), strict=False):
        if is_data(line[0]):
            return above, line.start()
        is_remark = line[0].startswith(b"#") and not above.startswith(b"#")
        if not (above and (is_remark or _UNITS.fullmatch(line[0]))):
            above = line[0]
    raise ValueError("it holds no line of numbers")


def sample_of(text: Text, start: int) -> bytes:
    """Some lines from `start` on, without comments."""
    sample = text.data[start : start + SAMPLE]
    if len(sample) == SAMPLE and b"\n" in sample:
        sample = sample.rpartition(b"\n")[0]
    return HASH_COMMENT.sub(b"", sample)


def blanks_separate(sample: bytes) -> bool:
    """Whether some numbers have nothing but blanks between them."""
    return re.search(rb"[\d.][ \t]+[-+]?[.\d]", sample) is not None


def style_of(text: Text, start: int, request: Request, width: int | None = None) -> Style:
    """Commas are decimal marks if blanks separate the values, or if a line has only one."""
    sample = sample_of(text, start)
    if request.decimal is None and not (width == 1 or blanks_separate(sample)):
        return Style()
    return Style(decimal_comma=has_decimal_commas(sample, request.decimal))


def common_width(text: Text, start: int, end: int, style: Style) -> int | None:
    """The number of words on each line, if they all have the same."""
    widths: set[int] = set()
    for _, piece in pieces(text, start, end, style.comment):
        lines = (piece if style.decimal_comma else piece.replace(b",", b" ")).split(b"\n")
        widths |= set(map(len, map(bytes.split, lines))) - {0}
        if len(widths) > 1 or b"*" in piece:
            return None
    return widths.pop() if widths else None


def read_plain(text: Text, above: bytes, start: int, request: Request) -> np.ndarray:
    """Values separated by blanks, under any titles."""
    style, end = style_of(text, start, request), len(text.data)
    width = common_width(text, start, end, style)
    names = [name.strip("\"'") for name in above.decode().lstrip("#% \t").split()]
    no_data = _NO_DATA.fullmatch(above)
    named = len(names) == width and not no_data
    most = None if request.size is None else request.size * (len(names) if named else 1)
    numbers = read_numbers(text, start, end, style, most)
    if width is None or numbers.total % width:
        refuse_name(request)
        shape_of_list(numbers.total, request)
        width, named = 1, False
    table = numbers.expand().reshape(-1, width)
    if no_data:
        table[table == float(no_data[1])] = np.nan
    return from_table(names if named else [], lambda place: table[:, place], lambda: table, request)


def from_table(
    names: Sequence[str],
    column: Callable[[int], np.ndarray],
    whole: Callable[[], np.ndarray],
    request: Request,
) -> np.ndarray:
    """One column if the header names fields, or else the whole table as one field."""
    if not names:
        refuse_name(request)
        return from_rows(whole(), request)
    if request.name is not None or (position_columns(names) and not _are_labels(names)):
        return from_columns(names, column, request)
    rows = len(column(len(names) - 1))
    if len(names) > 1 and (rows == request.size or not (request.size or _are_labels(names))):
        raise ValueError(
            f"it has the columns {listing(names)}. Pass one, as in name={names[-1]!r}, or pass "
            f"shape={(len(names), rows)} if the whole table is one field"
        )
    return from_rows(whole(), request)


def refuse_name(request: Request) -> None:
    if request.name is not None:
        raise ValueError(
            f"it has no header with a name for each column, so leave name={request.name!r} out"
        )


def _are_labels(names: Sequence[str]) -> bool:
    """Whether the names only count the columns: c1, c2, c3 or A, B, C."""
    stems = {re.sub(r"[\d.]+", "0", name) for name in names}
    lettered = string.ascii_lowercase.startswith("".join(names).lower()[:26])
    return len(names) > 1 and (len(stems) == 1 or lettered)
