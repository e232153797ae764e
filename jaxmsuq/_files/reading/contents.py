"""The one place that turns a file into bytes, and bytes into clean text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from ..paths import require_file
from .limits import require_bytes, require_expansion

_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins with the mark of UTF-16.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {
    "\N{MINUS SIGN}": "-",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{LEFT SINGLE QUOTATION MARK}": "'",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_STRAY_BYTES = re.compile(r"[\udc80-\udcff]+")
_HARD_SPACE = re.compile(r"[\u00a0\u202f](?!(?<=\d.)\d{3}\b)")
"""One that groups thousands stays, so that it cannot split a number in two."""


class Text(NamedTuple):
    """UTF-8 whose lines end in a line feed."""

    data: bytes
    included_as: str = ""

    def at(self, position: int) -> str:
        """A place, for a message."""
        line = self.data.count(b"\n", 0, position) + 1
        return f"line {line} of {self.included_as}" if self.included_as else f"line {line}"

    def line_end(self, position: int) -> int:
        end = self.data.find(b"\n", position)
        return len(self.data) if end < 0 else end


def read_bytes(path: Path) -> bytes:
    """The contents, unpacked if they are gzipped."""
    require_file(path)
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed:
        require_bytes(path.stat().st_size)
        return path.read_bytes()
    try:
        size = _unpacked_size(path)
        require_bytes(size)
        with gzip.open(path) as unpacked:
            return unpacked.read(size)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip data are truncated or corrupted ({error})") from None


def as_text(data: bytes, included_as: str = "") -> Text:
    """Undo the encoding and the line ends. What is not Unicode is taken as Windows-1252."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise ValueError(f"it begins as {encoding}, but is truncated or is not text") from None
    if b"\0" in data:
        raise ValueError("it is not text, and not a .npy, .npz or .mat file either")
    if not data.isascii():
        data = _without_typography(data)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Text(data.rstrip(b"\x1a"), included_as)


def format_suffix(path: Path) -> str:
    """The suffix in lower case, or the one before `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _unpacked_size(path: Path) -> int:
    """Counted without keeping anything, because the size in a gzip file's trailer can be wrong."""
    size, compressed = 0, path.stat().st_size
    with gzip.open(path) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            require_expansion(size, compressed)
    return size


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:64:2], data[1:64:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in low and 2 * high.count(0) > len(high):
            return encoding
    return None


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _without_typography(data: bytes) -> bytes:
    text = _STRAY_BYTES.sub(_as_windows_1252, data.decode(errors="surrogateescape"))
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    return _HARD_SPACE.sub(" ", text).encode()
