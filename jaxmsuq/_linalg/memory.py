"""Refusing jobs that cannot fit, before they allocate."""

from pathlib import Path

import psutil

from .._errors import TooLargeError

_USABLE = 0.9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """The bytes that this process may hold: the machine's, or its container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def spare_floats() -> float:
    """The float64 values that fit beside the largest job that is accepted."""
    return (1 - _USABLE) * memory_limit() / 8


def require_memory(floats: float, job: str, remedy: str) -> None:
    """Raise `TooLargeError` if `job`, which holds `floats` float64 values at once, cannot fit."""
    needed, limit = 8 * floats, memory_limit()
    if needed > _USABLE * limit:
        raise TooLargeError(
            f"{job} needs about {needed / 10**9:,.1f} GB, and this machine has "
            f"{limit / 10**9:,.1f} GB. {remedy}"
        )
