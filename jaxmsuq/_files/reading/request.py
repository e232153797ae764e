"""What the caller asked for, and choosing among a file's names."""

import fnmatch
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import as_choice, as_count_or_counts
from ..._linalg.memory import require_memory
from .limits import require_values

AXES = "rxyz"
"""The order of a result's axes. `r` counts realizations."""
_MOST_LISTED = 12


class Request(NamedTuple):
    """The checked arguments of `read_field`."""

    shape: tuple[int, ...] | None
    name: str | None
    axes: tuple[str, ...] | None
    """The file's axes from the slowest to the fastest, with `-` before those that run backwards."""
    decimal: str | None

    @property
    def size(self) -> int | None:
        return None if self.shape is None else math.prod(self.shape)


def as_request(shape: Any, name: Any, axes: Any, decimal: Any) -> Request:
    if shape is not None:
        counts = as_count_or_counts("shape", shape)
        shape = counts if isinstance(counts, tuple) else (counts,)
        if not 1 <= len(shape) <= len(AXES):
            raise ValueError(f"shape must have 1 to {len(AXES)} entries, got {shape}")
        require_values(math.prod(shape), f"shape={shape}")
    if not isinstance(name, str | None):
        raise ValueError(f"name must be a string, got {name!r}")
    if decimal is not None:
        as_choice("decimal", decimal, (".", ","))
    return Request(shape, name, None if axes is None else _as_axes(axes), decimal)


def pick(names: Sequence[str], wanted: str | None, read: Callable[[str], np.ndarray]) -> np.ndarray:
    """Read the name that is wanted, or the only one. A pattern with `*` reads an ensemble."""
    if wanted is None and len(names) == 1:
        return read(names[0])
    if wanted is None:
        raise ValueError(f"it holds {listing(names)}. Pass one, as in name={names[0]!r}")
    same = [name for name in names if name == wanted]
    same = same or [name for name in names if _folded(name) == _folded(wanted)]
    if len(same) > 1:
        raise ValueError(f"name={wanted!r} matches each of {listing(same)}")
    if same:
        return read(same[0])
    pattern = _folded(wanted).replace("[", "[[]")
    if matches := [name for name in names if fnmatch.fnmatchcase(_folded(name), pattern)]:
        return stack(matches, read)
    raise ValueError(f"it holds no {wanted!r}, only {listing(names)}. Pass one of those as name")


def stack(names: Sequence[str], read: Callable[[str], np.ndarray]) -> np.ndarray:
    """An ensemble of the fields with these names, in natural order."""
    first, *others = sorted(names, key=_natural_key)
    field = read(first)
    job = f"An ensemble of {len(names):,} fields of {field.size:,} values"
    require_memory((len(names) + 3) * field.size, job, "Read fewer at once.")
    fields = np.empty((len(names), *field.shape), field.dtype)
    fields[0] = field
    for index, name in enumerate(others, 1):
        field = read(name)
        if (field.shape, field.dtype) != (fields.shape[1:], fields.dtype):
            raise ValueError(
                f"{name} holds {field.dtype} of shape {field.shape}, but {first} holds "
                f"{fields.dtype} of shape {fields.shape[1:]}"
            )
        fields[index] = field
    return fields


def listing(names: Sequence[str]) -> str:
    """Some names, for a message."""
    shown = ", ".join(repr(name[:60]) for name in names[:_MOST_LISTED])
    return shown + (f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else "")


def _as_axes(value: Any) -> tuple[str, ...]:
    axes = re.findall(f"-?[{AXES}]", value) if isinstance(value, str) else []
    if not axes or "".join(axes) != value or len({axis[-1] for axis in axes}) < len(axes):
        raise ValueError(
            "axes must name the file's axes once each, from the slowest to the fastest, as in "
            f"'zyx', 'xy' or '-yx', got {value!r}"
        )
    return tuple(axes)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _natural_key(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
