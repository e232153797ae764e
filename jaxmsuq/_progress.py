"""Progress bars for long stages, shown only where a person is watching."""

import sys

from tqdm.auto import tqdm

_DELAY = 2.0
"""Seconds before a bar appears."""


def progress_bar(description: str, unit: str, total: int | None = None) -> tqdm:
    """A bar in a terminal or a notebook. Elsewhere, and for short stages, it prints nothing."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        unit=f" {unit}",
        total=total,
        delay=_DELAY,
        leave=False,
        disable=not watched,
    )
