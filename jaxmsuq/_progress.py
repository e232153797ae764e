"""Progress bars for long stages, shown only where a person is watching."""

import functools
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 2.0
"""Seconds before a bar appears."""
_TICK = 1.0


@contextmanager
def progress_bar(description: str, unit: str, total: int | None = None) -> Iterator[Any]:
    """A bar in a terminal or a notebook. Elsewhere, and for short stages, it prints nothing.

    Its clock keeps running through a long step, such as a compilation.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    options = {"delay": _DELAY, "miniters": 0, "leave": False, "disable": not watched}
    with _bar_class()(desc=description, unit=f" {unit}", total=total, **options) as bar:
        finished = threading.Event()

        def tick() -> None:
            while watched and not finished.wait(_TICK):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield bar
        finally:
            finished.set()
            clock.join()


@functools.cache
def _bar_class() -> Any:
    with warnings.catch_warnings(action="ignore"):  # Without widgets, a notebook gets a text bar.
        from tqdm.auto import tqdm
    return tqdm
