"""CSV and TSV, with any of the usual separators and decimal marks."""

import csv
import io
import itertools
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .contents import Text
from .layout import from_list
from .numbers import HASH_COMMENT, has_decimal_commas, is_number, to_floats, with_e_exponents
from .request import Request
from .tables import LINE, blanks_separate, find_data, from_table, read_plain, refuse_name, sample_of

_MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A"))
_GROUPED = {
    False: re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,\s])\d{3}(?:(?P=mark)\d{3})*(?P<rest>\.\d*)?"),
    True: re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.\s])\d{3}(?:(?P=mark)\d{3})*(?P<rest>,\d*)?"),
}
"""Numbers with their thousands set off, without and with decimal commas."""
_MIXED_MARKS = "but other values have decimal commas. If points group thousands, pass decimal=','"
_BATCH = 2**14
"""The cells that are converted at once."""

Row = tuple[int, list[str]]
"""A line's number below the start of the data, and its cells."""


class Extent(NamedTuple):
    """Where a sheet has cells."""

    rows: int
    first: int
    last: int
    """The columns from `first` up to `last` are those between the empty ones."""
    shortest: int
    shortest_line: int


class Sheet(NamedTuple):
    """The data of a delimited file. Only the columns that are asked for must hold numbers."""

    text: Text
    start: int
    delimiter: str
    decimal_comma: bool
    decimal_known: bool
    """Whether the other mark can only group thousands, as in `9,000`."""

    def rows(self) -> Iterator[Row]:
        file = io.BytesIO(self.text.data)
        file.seek(self.start)
        reader = csv.reader(map(bytes.decode, file), delimiter=self.delimiter, strict=True)
        try:
            for cells in reader:
                if "".join(cells).strip() and not HASH_COMMENT.match(cells[0].lstrip().encode()):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise ValueError(f"{self.at(reader.line_num)} is not valid CSV: {error}") from None

    def at(self, line: int) -> str:
        return f"line {self.text.data.count(10, 0, self.start) + line}"

    def values(self, columns: slice, width: int) -> np.ndarray:
        """The cells of some of the `width` columns, row after row."""
        rows, parts = self.rows(), [np.empty(0)]
        while batch := list(itertools.islice(rows, _BATCH // width + 1)):
            cells = [cell for _, row in batch for cell in row[columns]]
            try:
                parts.append(self._floats(cells))
            except ValueError:
                raise self._explained(batch, columns) from None
        return np.concatenate(parts)

    def _floats(self, cells: list[str]) -> np.ndarray:
        """Plain numbers are converted together, which is several times faster."""
        joined = "\0".join(cells).encode()
        if not (self.decimal_comma and b"." in joined):
            with suppress(ValueError):
                plain = joined.replace(b",", b".") if self.decimal_comma else joined
                return to_floats(plain.split(b"\0"))
        return to_floats([self._word(cell) for cell in cells])

    def _word(self, cell: str) -> bytes:
        cell = cell.strip()
        if cell in _MISSING:
            return b"nan"
        grouped = _GROUPED[self.decimal_comma].fullmatch(cell)
        if grouped and (self.decimal_known or grouped["rest"] or grouped["mark"].isspace()):
            cell = cell.replace(grouped["mark"], "")
        if self.decimal_comma:
            cell = "?" if "." in cell else cell.replace(",", ".")
        return with_e_exponents(cell.encode())

    def _explained(self, batch: list[Row], columns: slice) -> ValueError:
        cells = ((line, cell) for line, row in batch for cell in row[columns])
        line, cell = next(item for item in cells if not is_number(self._word(item[1])))
        cause = _MIXED_MARKS if self.decimal_comma and "." in cell else "which is not a number"
        return ValueError(f"{self.at(line)} has {cell[:40]!r}, {cause}")


def read_table(text: Text, suffix: str, request: Request) -> np.ndarray:
    """A table of any kind: its separator is told from its first lines."""
    above, start = find_data(text)
    sample = sample_of(text, start)
    delimiter = _delimiter(sample, above, suffix)
    if delimiter == "," and b'"' not in sample and _is_one_column(text, above, start, request):
        return read_plain(text, above, start, request._replace(decimal=","))
    if delimiter is None:
        return read_plain(text, above, start, request)
    sheet = Sheet(text, start, delimiter, *_decimal_mark(sample, delimiter, request))
    header = next(csv.reader([above.decode().lstrip("#% ")], delimiter=delimiter), [])
    return _read_sheet(*_below_numbered_header(sheet, header, request), request)


def _delimiter(sample: bytes, above: bytes, suffix: str) -> str | None:
    """`None` for blanks, which include the tabs of a file that is not from a spreadsheet."""
    bare = re.sub(rb'"[^"\n]*"', b"0", sample)
    tabbed = suffix in (".csv", ".tsv", ".tab") or b"\t" in above.strip() or b'"' in sample
    first = bare.partition(b"\n")[0]
    if b";" in first:
        return ";"
    if b"\t" in first and tabbed and not re.search(rb",\s*\t|\d +\d", first):
        return "\t"
    # Under a header with commas, blanks may be inside cells of text, such as "well 1 2".
    has_text_cells = b"," in above and re.search(rb"[A-DF-Za-df-z]", bare)
    has_repeats = re.search(rb"\d\*[-+.\d]", bare)
    if has_repeats or (blanks_separate(bare) and not has_text_cells):
        return None
    return "," if b"," in bare or b'"' in sample else None


def _is_one_column(text: Text, above: bytes, start: int, request: Request) -> bool:
    """Whether lines such as `1,5` hold one number each, and not two."""
    if request.decimal is not None:
        return request.decimal == ","
    sample = sample_of(text, start)
    lines = [line.strip() for line in sample.split(b"\n") if line.strip()]
    if not all(re.fullmatch(rb"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in lines):
        return False
    if above.count(b",") == 1 and b", " not in above:  # A header of two names.
        return False
    rows = sum(1 for _ in LINE.finditer(text.data, start))
    if request.size == 2 * rows:
        return False
    if request.size == rows or not all(b"," in line for line in lines):
        return has_decimal_commas(sample, None)
    raise ValueError(
        f"{lines[0].decode()!r} may be one number or two. Pass decimal=',' or decimal='.'"
    )


def _decimal_mark(sample: bytes, delimiter: str, request: Request) -> tuple[bool, bool]:
    """Whether it is a comma, and whether that is certain enough to read `9,000` or `9.000`."""
    if request.decimal is not None:
        return request.decimal == ",", True
    if delimiter == ";":
        return re.search(rb"\d,\d", sample) is not None, False
    cells = b" ".join(re.findall(rb'"[-+\d.,eE]*"', sample)) if delimiter == "," else sample
    if re.search(rb"\d\.\d", sample) and not re.search(rb"\d,(?!\d{3}\b)\d|\b0,\d", cells):
        return False, True
    return has_decimal_commas(cells, None), False


def _below_numbered_header(
    sheet: Sheet, header: list[str], request: Request
) -> tuple[Sheet, list[str]]:
    """Take a first line such as `0,1,2` or `,0,1,2` as the header, which is how pandas writes."""
    rows = sheet.rows()
    first = [cell.strip() for cell in next(rows)[1]]
    labels = first if first[0] else first[1:]
    counting = [[str(k + base) for k in range(len(labels))] for base in (0, 1)]
    if len(header) == len(first) or labels not in counting:
        return sheet, header
    has_label = [bool(cells[0].strip()) for _, cells in rows]
    others = len(has_label)
    is_indexed = not first[0] and all(has_label) and request.size != (others + 1) * len(first)
    below = sheet._replace(start=sheet.text.line_end(sheet.start) + 1)
    if others and (is_indexed or request.size == others * len(first)):
        return below, first
    decimals = re.search(rb"\d\.\d", sample_of(sheet.text, below.start)) or sheet.decimal_comma
    if request.shape is None and first[0] and len(first) > 2 and decimals:
        raise ValueError(
            f"{sheet.at(1)} may number the columns. Pass shape={(len(first), others)} if it does, "
            f"or shape={(len(first), others + 1)} if it holds values"
        )
    return sheet, header


def _read_sheet(sheet: Sheet, header: list[str], request: Request) -> np.ndarray:
    names, extent = [name.strip() for name in header], _measure(sheet)
    first, last = extent.first, extent.last
    if extent.shortest < last:
        return _read_ragged(sheet, names, extent, request)
    if len(names) <= extent.shortest:  # A named column may be empty.
        last = max([last, *(place + 1 for place, name in enumerate(names) if name)])
    is_title = first + 1 < last and not any(names[first + 1 : last])
    names = [] if is_title or len(names) < last or any(names[last:]) else names
    if names and not names[first] and first + 1 < last:
        first += 1  # A column without a name labels the rows.
    if not names and request.size == extent.shortest * extent.rows:
        first, last = 0, extent.shortest  # The empty columns are cells without a value.

    def column(place: int) -> np.ndarray:
        return sheet.values(slice(first + place, first + place + 1), last)

    def whole() -> np.ndarray:
        return sheet.values(slice(first, last), last).reshape(extent.rows, last - first)

    return from_table(names[first:last], column, whole, request)


def _measure(sheet: Sheet) -> Extent:
    rows, first, last, shortest, shortest_line = 0, sys.maxsize, 0, sys.maxsize, 0
    for line, cells in sheet.rows():
        rows += 1
        if len(cells) < shortest:
            shortest, shortest_line = len(cells), line
        if first or len(cells) > last:
            filled = [place for place, cell in enumerate(cells) if cell.strip()]
            first, last = min(first, filled[0]), max(last, filled[-1] + 1)
    return Extent(rows, first, last, shortest, shortest_line)


def _read_ragged(sheet: Sheet, names: list[str], extent: Extent, request: Request) -> np.ndarray:
    """Lines of unequal length are a wrapped list, if a shape says so and no header names them."""
    if request.shape is None or len(names) >= extent.last:
        raise ValueError(
            f"{sheet.at(extent.shortest_line)} has too few values: {extent.shortest}, where others "
            f"have {extent.last}"
        )
    refuse_name(request)
    text = sheet.text._replace(data=re.sub(rb"(?m)[,; \t]+$", b"", sheet.text.data))
    wrapped = sheet._replace(text=text, start=find_data(text)[1])
    return from_list(wrapped.values(slice(None), extent.last), request)
