"""The tables of a case file. They hold only numbers, text and lists, and nothing is executed."""

import difflib
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._files.paths import as_path, require_file
from ..._files.reading.contents import as_text

_REQUIRED: Any = object()
_KINDS = {str: "text in quotes", bool: "true or false", list: "a list", float: "a number"}


@dataclass(frozen=True)
class Table:
    """Some keys, their place in the file, and the folder that their paths start from."""

    place: str
    entries: dict[str, Any]
    folder: Path

    def allow(self, *keys: str) -> "Table":
        """Refuse any other key."""
        for key in self.entries:
            if key not in keys:
                raise self.error(f"unknown key {key!r}. {suggestion(key, keys)}")
        return self

    def get(self, key: str, kind: type = object, default: Any = _REQUIRED) -> Any:
        """A value of some kind. Without a default, the key is required."""
        if key not in self.entries:
            if default is _REQUIRED:
                raise self.error(f"{key} is missing")
            return default
        value = self.entries[key]
        if not (type(value) in (int, float) if kind is float else isinstance(value, kind)):
            raise self.error(f"{key} must be {_KINDS[kind]}, got {value!r}")
        return value

    def choice(self, key: str, choices: Collection[str]) -> str:
        """A required word, in any letter case."""
        if (word := self.get(key, str).lower()) not in choices:
            raise self.error(f"unknown {key} {word!r}. {suggestion(word, choices)}")
        return word

    def one_of(self, *keys: str) -> str:
        """Which of some keys that exclude each other is given."""
        if len(given := [key for key in keys if key in self.entries]) != 1:
            got = " and ".join(given) or "neither"
            raise self.error(f"give either {' or '.join(keys)}, got {got}")
        return given[0]

    def picked(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that are given."""
        return {key: self.entries[key] for key in keys if key in self.entries}

    def path(self, key: str) -> Path:
        return self.folder / as_path(self.get(key, str))

    def table(self, key: str) -> "Table":
        """The table under a key, which is empty if the key is not given."""
        entries, place = self.entries.get(key, {}), f"{self.place[1:-1]}.{key}".lstrip(".")
        if not isinstance(entries, dict):
            raise self.error(f"{key} must be a table, written [{place}], got {entries!r}")
        return Table(f"[{place}]", entries, self.folder)

    def tables(self, key: str) -> list["Table"]:
        """The list of tables under a key. A single one counts as a list."""
        items = self.entries.get(key, [])
        items = [items] if isinstance(items, dict) else items
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.error(f"{key} must be tables, each written [[{key}]], got {items!r}")
        return [Table(f"[[{key}]] {k}", item, self.folder) for k, item in enumerate(items, 1)]

    def error(self, message: str) -> "CaseError":
        return CaseError(f"in {self.place}: {message}" if self.place else message)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this table in the errors that the library raises for its values."""
        try:
            yield
        except CaseError:
            raise
        except (ValueError, TypeError, OSError) as error:
            raise self.error(str(error)) from error


class CaseError(ValueError):
    """An error that already names its place in the file."""


def suggestion(word: str, choices: Collection[str]) -> str:
    """The nearest valid word, and all of them."""
    nearest = difflib.get_close_matches(word.lower(), choices, 1, 0.0)[0]
    return f"Did you mean {nearest!r}? Valid ones are: {', '.join(choices)}."


def read_case(path: Path) -> Table:
    """The top table of a file, in any encoding that the readers know."""
    require_file(path)
    try:
        entries = tomllib.loads(as_text(path.read_bytes()).data.decode(errors="replace"))
    except (ValueError, RecursionError) as error:
        raise CaseError(f"{path} is not valid TOML: {error}") from None
    return Table("", entries, path.parent)
