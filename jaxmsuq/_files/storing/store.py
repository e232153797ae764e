"""`save` and `load`."""

from typing import Any

import jax

from ..._checks import require_x64
from ..._errors import TooLargeError
from ..paths import PathLike, as_path, replacing, require_file
from . import versions
from .container import read_container, write_container
from .description import Describer, interpret
from .records import build


def save(path: PathLike, value: Any) -> None:
    """Store a model or a solution in one file, which this release and every later one can `load`.

    The file holds arrays and plain values, and no code. It replaces an existing file only once it
    is complete, so a save that fails or is killed leaves the old one whole.

    Args:
        path: The file. Any name will do, and `.jmq` is the usual suffix.
        value: A model, a solution, a problem or a Karhunen-Loève expansion, or a tuple, list or
            dictionary by name of those, arrays and plain values. What would still need to call a
            `Parametric` function is refused.
    """
    target, describer = as_path(path), Describer()
    description = describer.describe(value, "value")
    with replacing(target) as draft:
        write_container(draft, versions.VERSION, description, describer.arrays)


def load(path: PathLike) -> Any:
    """What `save` stored. Nothing in the file is run.

    A file that is truncated, corrupted or from a newer release raises `ValueError`.
    """
    source = as_path(path)
    require_x64()
    require_file(source)
    try:
        return _load(*read_container(source, versions.VERSION))
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"cannot load {source}: {error}") from None


def _load(version: int, description: Any, arrays: list[Any]) -> Any:
    try:
        with jax.ensure_compile_time_eval():
            records = versions.migrate(interpret(description, arrays), version)
            return versions.map_records(build, records)
    except (TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ValueError(f"its description is not valid ({error!r})") from error
