"""The syntax of Eclipse files: keywords, records and included files."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._errors import TooLargeError
from .contents import Text, as_text, read_bytes
from .limits import MOST_INCLUDES, require_bytes

Record = list[str | None]
"""The items before a slash. `None` is one left to its default."""

_WORD = rb"[ \t\f]*(?!(?i:nan|inf)\b)([A-Za-z][\w+-]*?)(?=--|[^\w+-]|\Z)"
_FIRST_KEYWORD, _NEXT_KEYWORD = re.compile(_WORD), re.compile(rb"\n(?![-\d])" + _WORD)
_ITEM = re.compile(
    rb"""--[^\n]*|(/)[^\n]*|'([^'\n]*)'|"([^"\n]*)"|((?:(?!--)[^\s,/'"])++(?:(?<=\d),\d+)*)"""
)
"""Commas separate items, but `0,1` stays whole, so that a decimal comma cannot split a factor."""
_BARE_PATH = re.compile(rb"""(?:\s|--[^\n]*)*+([^\s'"]*[^\s'"/])\s*/(?!\S)[^\n]*""")
_END_OF_SKIP = re.compile(rb"\n[ \t]*ENDSKIP\b|\Z", re.IGNORECASE)
_MOST_ITEMS = 1000
_DEEPEST = 50

EDITS = frozenset(("ADD", "COPY", "EQUALS", "MAXVALUE", "MINVALUE", "MULTIPLY"))
UNSUPPORTED_EDITS = {
    "ADDREG": 0,
    "COPYBOX": 0,
    "COPYREG": 1,
    "EQUALREG": 0,
    "MULTIREG": 0,
    "OPERATE": 0,
    "OPERATER": 0,
}
"""For each, the item of a record that names the array it changes."""
_MANY_RECORDS = EDITS | set(UNSUPPORTED_EDITS) | {"PATHS", "FAULTS", "MULTFLT"}
_ONE_RECORD = ("BOX", "CARFIN", "DIMENS", "GDFILE", "IMPORT", "INCLUDE", "SPECGRID")


class Keyword(NamedTuple):
    """A keyword, and the text up to the next one."""

    name: str
    text: Text
    start: int
    end: int
    records: tuple[Record, ...] = ()
    """Given only for the keywords whose records may hold words."""

    def __str__(self) -> str:
        return f"{self.name} on {self.text.at(self.start)}"

    def data_end(self) -> int:
        """The position of the slash that ends an array."""
        data, position = self.text.data, self.start
        while (slash := data.find(b"/", position, self.end)) >= 0:
            line = max(data.rfind(b"\n", position, slash), position)
            if data.find(b"--", line, slash) < 0:
                return slash
            position = self.text.line_end(slash)
        cause = "The file may be truncated"
        if self.end < len(data):
            word = data[self.end : self.end + 40].split()[0].decode(errors="replace")
            cause = f"After its values, {self.text.at(self.end + 1)} has {word!r}"
        raise ValueError(f"{self} does not end with a slash. {cause}")


class Deck:
    """The keywords of a file and of those it includes, which are opened only when reached."""

    def __init__(self, path: Path, text: Text) -> None:
        self._root, self._text = path, text
        self._aliases: dict[str, str] = {}
        self._includes, self._size = 0, len(text.data)

    def __iter__(self) -> Iterator[Keyword]:
        return self._walk(self._text, (self._root.parent.resolve() / self._root.name,))

    def _walk(self, text: Text, chain: tuple[Path, ...]) -> Iterator[Keyword]:
        for keyword in _keywords(text):
            if keyword.name == "ENDINC":
                return
            if keyword.name == "PATHS":
                self._aliases |= {r[0] or "": r[-1] or "" for r in keyword.records}
            elif keyword.name == "INCLUDE":
                path = self._included(keyword, chain)
                yield from self._walk(self._open(path, keyword), (*chain, path))
            else:
                yield keyword

    def _included(self, keyword: Keyword, chain: tuple[Path, ...]) -> Path:
        """Simulators start from the main file's folder. The including file's is tried next."""
        written = next(iter(keyword.records[0]), None) or ""
        spelled = re.sub(r"\$(\w+)", lambda m: self._aliases.get(m[1], m[0]), written)
        relative = Path(spelled.replace("\\", "/"))
        found = (_ignoring_case(file.parent, relative) for file in (chain[0], chain[-1]))
        if (path := next(filter(None, found), None)) is None:
            raise FileNotFoundError(f"{keyword} names {written!r}, and there is no such file")
        if path in chain:
            cycle = " includes ".join(file.name for file in (*chain, path))
            raise ValueError(f"{keyword} closes a cycle: {cycle}")
        self._includes += 1
        if self._includes > MOST_INCLUDES or len(chain) > _DEEPEST:
            raise TooLargeError(
                f"{keyword} is past the limit of {MOST_INCLUDES:,} files, {_DEEPEST} deep"
            )
        return path

    def _open(self, path: Path, keyword: Keyword) -> Text:
        try:
            text = as_text(read_bytes(path), path.name)
        except ValueError as error:
            raise type(error)(f"{keyword} names {path.name}, and {error}") from None
        self._size += len(text.data)
        require_bytes(self._size)
        return text


def _keywords(text: Text) -> Iterator[Keyword]:
    data = text.data
    found = _FIRST_KEYWORD.match(data) or _NEXT_KEYWORD.search(data)
    while found:
        name, start = found[1].decode().upper(), found.end()
        records, position = _own_text(Keyword(name, text, start, start))
        found = _NEXT_KEYWORD.search(data, position)
        yield Keyword(name, text, start, found.start() if found else len(data), records)


def _own_text(keyword: Keyword) -> tuple[tuple[Record, ...], int]:
    """The records of a keyword whose text could be taken for keywords, and where they end."""
    name, text, position = keyword[:3]
    if name == "TITLE":
        return (), text.line_end(text.line_end(position) + 1)
    if name in ("SKIP", "SKIP100"):
        return (), next(_END_OF_SKIP.finditer(text.data, position)).end()
    if name == "INCLUDE" and (bare := _BARE_PATH.match(text.data, position)):
        return ([bare[1].decode()],), bare.end()
    if name in _ONE_RECORD or name in ("RPTGRID", "RPTPROPS", "RPTREGS", "RPTRST", "RPTSOL"):
        record, position = _record(keyword, position)
        return (record,), position
    records = []
    while name in _MANY_RECORDS:
        record, position = _record(keyword, position)
        if not record:
            break
        records.append(record)
    return tuple(records), position


def _record(keyword: Keyword, position: int) -> tuple[Record, int]:
    """The rest of the line after a slash is a comment."""
    record: Record = []
    for item in _ITEM.finditer(keyword.text.data, position):
        slash, single, double, bare = item.groups()
        if slash:
            return record, item.end()
        if bare and (run := re.fullmatch(rb"(\d{0,9})\*(.*)", bare)):
            record += itertools.repeat(run[2].decode() or None, min(int(run[1] or 1), _MOST_ITEMS))
        elif bare and bare.count(b",") > 1:
            record += bare.decode().split(",")
        elif item.lastindex:
            record.append((bare or single or double or b"").decode().strip())
        if len(record) >= _MOST_ITEMS:
            break
    raise ValueError(f"{keyword} does not end with a slash. The file may be truncated")


def _ignoring_case(folder: Path, relative: Path) -> Path | None:
    """The file, also if the deck was written where letter case does not count."""
    path = folder
    for part in relative.parts:
        if not (path / part).exists() and path.is_dir():
            alike = [entry.name for entry in path.iterdir() if entry.name.lower() == part.lower()]
            part = alike[0] if len(alike) == 1 else part
        path = path / part
    return path.parent.resolve() / path.name if path.is_file() else None
