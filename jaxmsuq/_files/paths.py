"""Checking paths, and replacing a file all at once."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


def as_path(value: object) -> Path:
    """`value` as a path, with `~` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"path must be a string or a Path, got {type(value).__name__}")
    return Path(os.path.expanduser(value))


def require_file(path: Path) -> None:
    """Refuse what is missing, and folders, pipes and devices."""
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}")
    if not path.is_file():
        raise ValueError(f"{path} is a folder or a device, not a file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only once it is whole and on the disk."""
    target = path.resolve()  # A link keeps pointing at the new contents.
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists():
        require_file(target)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    draft.touch(exist_ok=False)
    try:
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        _flush(draft, os.O_RDWR)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Not every system can flush a folder.
        _flush(target.parent, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
