"""Numbers in free format, as Fortran reads them: blanks, repeat counts and D exponents."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import TooLargeError
from .contents import Text
from .limits import MOST_VALUES, require_values

_PIECE = 2**16
"""The bytes that are converted at once, which bounds the memory for their words."""
_TOUCHING = re.compile(rb"(?<=\d)(?=-\d*\.\d)")
"""Where a negative number fills its fixed-width column, and so touches the one before."""
_BLANK = re.compile(rb"\s")
HASH_COMMENT = re.compile(rb"#(?!N/A|[A-Z/0]+[!?])[^\n]*")
"""A spreadsheet's errors, such as `#DIV/0!`, are not comments."""
DASH_COMMENT = re.compile(rb"--[^\n]*")
_STAR = ord("*")
_SPELLINGS = {ord("E"): b"[ED]", ord("e"): b"[ed]", ord("."): b"[.,]"}
"""What a file may have had in the place of a character of a converted word."""

Runs = tuple[np.ndarray, np.ndarray | None]
"""Values and, unless each comes once, how often."""


class Style(NamedTuple):
    """How a file writes its numbers."""

    comment: re.Pattern[bytes] = HASH_COMMENT
    decimal_comma: bool = False
    """Otherwise a comma separates values."""
    defaults: bool = False
    """Whether `3*` may leave three values out. They are NaN."""


class Numbers(NamedTuple):
    """Values that are not repeated yet, so that a wrong total is refused in little memory."""

    runs: deque[Runs]
    total: int

    def expand(self) -> np.ndarray:
        """The values. The runs are used up, to free their memory."""
        require_values(self.total, "it")
        result, filled = np.empty(self.total), 0
        while self.runs:
            values, repeats = self.runs.popleft()
            part = values if repeats is None else np.repeat(values, repeats)
            result[filled : filled + len(part)] = part
            filled += len(part)
        return result


def read_numbers(
    text: Text, start: int, end: int, style: Style, most: int | None = None, holder: object = "it"
) -> Numbers:
    """The values between two positions. `holder` is refused as soon as it has more than `most`."""
    runs: deque[Runs] = deque()
    total = 0
    for position, piece in pieces(text, start, end, style.comment):
        try:
            values, repeats = _runs(_plain(piece, style), style)
        except _BadWordError as error:
            raise _explained(error.args[0], text, position, piece, style) from None
        total += len(values) if repeats is None else int(repeats.sum())
        if most is not None and total > most:
            raise ValueError(
                f"{holder} holds too many values: at least {total:,}, where {most:,} are needed"
            )
        runs.append((values, repeats))
    return Numbers(runs, total)


def pieces(
    text: Text, start: int, end: int, comment: re.Pattern[bytes]
) -> Iterator[tuple[int, bytes]]:
    """Whole lines without their comments, and where they begin. Only huge lines are cut."""
    data = text.data
    while start < end:
        stop = data.find(b"\n", min(start + _PIECE, end), end)
        stop = end if stop < 0 else stop
        if stop - start > 16 * _PIECE and (blank := _BLANK.search(data, start + _PIECE, stop)):
            stop = stop if comment.search(data, start, blank.start()) else blank.start()
        piece = data[start:stop]
        yield start, comment.sub(b"", piece) if comment.pattern[:1] in piece else piece
        start = stop


def to_floats(words: Sequence[bytes]) -> np.ndarray:
    """Correctly rounded values. A word that is not a number raises `ValueError`."""
    from fastnumbers import try_array

    try:
        return try_array(words)
    except ValueError:
        raise _BadWordError(next(word for word in words if not is_number(word))) from None


def is_number(word: bytes) -> bool:
    from fastnumbers import try_float

    return try_float(word, on_fail=None) is not None


def with_e_exponents(data: bytes) -> bytes:
    return data.replace(b"D", b"E").replace(b"d", b"e")


def has_decimal_commas(sample: bytes, decimal: str | None) -> bool:
    """Whether the commas between digits are decimal marks, where something else separates values.

    `1,234` could also be a thousand and more, so a sample with only such numbers is refused.
    """
    if decimal is not None:
        return decimal == ","
    marked = re.findall(rb"(?<![\d.])[\d.]*\d,\d[\d,]*", sample)
    if marked and all(re.fullmatch(rb"[1-9]\d{0,2}(,\d{3})+", word) for word in marked):
        raise ValueError(
            f"the comma in {marked[0].decode()} may be a decimal mark or may group thousands. Pass "
            "decimal=',' for the first, or save the file without grouping"
        )
    return bool(marked)


class _BadWordError(ValueError):
    """Its argument is the word that is not a value."""


def _plain(piece: bytes, style: Style) -> bytes:
    if style.decimal_comma and b"." in piece:
        raise _BadWordError(next(word for word in piece.split() if b"." in word))
    return with_e_exponents(piece).replace(b",", b"." if style.decimal_comma else b" ")


def _runs(piece: bytes, style: Style) -> Runs:
    words, repeats = piece.split(), None
    if b"*" in piece:
        repeats = np.ones(len(words), np.int64)
        for place in [place for place, word in enumerate(words) if _STAR in word]:
            repeats[place], words[place] = _run(words[place], style)
    try:
        return to_floats(words), repeats
    except _BadWordError:
        if not _TOUCHING.search(piece):
            raise
    return _runs(_TOUCHING.sub(b" ", piece), style)


def _run(word: bytes, style: Style) -> tuple[int, bytes]:
    count, _, value = word.partition(b"*")
    if not (count.isdigit() and count.strip(b"0") and (value or style.defaults)):
        raise _BadWordError(word)
    if len(count) > 18 or int(count) > MOST_VALUES:
        raise _BadWordError(word)
    return int(count), value or b"nan"


def _explained(word: bytes, text: Text, position: int, piece: bytes, style: Style) -> ValueError:
    """The error for a bad word, with its line and as the file spells it."""
    spelled = b"".join(_SPELLINGS.get(byte, re.escape(bytes([byte]))) for byte in word[:40])
    found = re.search(rb"(?<![^\s,*])" + spelled, piece) or re.search(spelled, piece)
    assert found is not None
    for _ in range(piece.count(b"\n", 0, found.start())):  # The piece has lost its comments.
        position = text.line_end(position) + 1
    place, shown = text.at(position), found[0].decode(errors="replace")
    if re.match(rb"0*[1-9]\d{8,}\*", word):
        return TooLargeError(
            f"{place} has the repeat count {shown!r}, past the limit of {MOST_VALUES:,}"
        )
    if style.decimal_comma and "." in shown:
        return ValueError(f"{place} has {shown!r}, but other values have decimal commas")
    return ValueError(f"{place} has {shown!r}, which is not a number")
