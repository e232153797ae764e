"""How much a small file may ask for."""

from ..._errors import TooLargeError
from ..._linalg.memory import require_memory

MOST_VALUES = 250_000_000
"""The values in one field of one file."""
MOST_INCLUDES = 1000
FREE_EXPANSION = 128 * 10**6
"""Compressed data may expand to this many bytes, or to `MOST_RATIO` times their size."""
MOST_RATIO = 200
_SURELY_FITS = 2**20


def require_values(count: int, what: str) -> None:
    """Refuse a field that is past the limit, or that would not fit beside its reordered copy."""
    if count > MOST_VALUES:
        raise TooLargeError(f"{what} has {count:,} values, past the limit of {MOST_VALUES:,}")
    require_memory(3 * count, f"Reading {count:,} values", "Use a smaller field.")


def require_expansion(expanded: int, compressed: int) -> None:
    """Refuse compressed data that grow past the limit."""
    limit = max(FREE_EXPANSION, MOST_RATIO * compressed)
    if expanded > limit:
        raise TooLargeError(
            f"its {compressed:,} compressed bytes expand past the limit of {limit:,}. If you trust "
            "the file, save it without compression."
        )


def require_bytes(size: int) -> None:
    """Refuse contents that would not fit beside one converted copy."""
    if size > _SURELY_FITS:
        require_memory(2 * size / 8, f"Reading {size:,} bytes", "Split the file.")
