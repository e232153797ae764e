"""Finding a reproduction by name."""

import functools
import importlib
import pkgutil
from pathlib import Path

import jax

from .reproduction import Reproduction


def names() -> list[str]:
    """The papers that can be reproduced."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name for module in modules if module.ispkg)


def load(name: str, quick: bool = False) -> Reproduction:
    """The reproduction of a paper, at its size or at a small one. This turns on float64.

    Nothing is computed until a figure or a table is asked for, and nothing twice in one process.
    """
    if name not in names():
        raise ValueError(f"name must be one of {names()}, got {name!r}")
    jax.config.update("jax_enable_x64", True)
    return _create(name, quick)


@functools.cache
def _create(name: str, quick: bool) -> Reproduction:
    return importlib.import_module(f"{__package__}.{name}").Paper(quick)
