"""The version of the stored format, and the way up from each older one.

To change the fields of a class in `KINDS`, or what they mean, after a release:

1. Raise `VERSION`.
2. Add `MIGRATIONS[VERSION - 1]`, which turns a record of the old version into one of the new:

       def _from_1(record: Record) -> Record:
           if record.kind == "grid":
               return Record("grid", record.fields | {"periodic": False})
           return record

3. Run `python tests/files/stored_files.py`, and commit what it adds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

VERSION = 1


@dataclass(frozen=True)
class Record:
    """A stored object before it is built. Its fields hold arrays, plain values and records."""

    kind: str
    fields: dict[str, Any]


MIGRATIONS: dict[int, Callable[[Record], Record]] = {}
"""For each older version, a function that is applied to every record, the innermost first."""


def migrate(value: Any, version: int) -> Any:
    """Bring the records in `value` from `version` to the current one."""
    for older in range(version, VERSION):
        value = map_records(MIGRATIONS[older], value)
    return value


def map_records(function: Callable[[Record], Any], value: Any) -> Any:
    """Apply `function` to every record, the innermost first."""
    if isinstance(value, Record):
        return function(Record(value.kind, map_records(function, value.fields)))
    if isinstance(value, dict):
        return {key: map_records(function, item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(map_records(function, item) for item in value)
    return value
