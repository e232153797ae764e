"""A folder that keeps the steps of an offline stage."""

import tempfile
from importlib.metadata import version
from typing import Any

import jax

from .paths import PathLike, as_path
from .storing.store import load, save


class Checkpoints:
    """One stored file for each step. Those of other releases, and damaged ones, count as absent."""

    def __init__(self, folder: PathLike) -> None:
        self._folder, self._suffix = as_path(folder), f"-{version('jaxmsuq')}.jmq"
        self._folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self._folder).close()  # Better to fail now than after the work.

    def read(self, key: str) -> list[Any] | None:
        try:
            return jax.device_put(load(self._folder / (key + self._suffix)))
        except (FileNotFoundError, ValueError):
            return None

    def write(self, key: str, arrays: list[Any]) -> None:
        save(self._folder / (key + self._suffix), arrays)
