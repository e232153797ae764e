"""Sharing the processor between XLA, BLAS and work on the host."""

import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be found)
from threadpoolctl import ThreadpoolController

from .memory import spare_floats

_MOST_THREADS = 16
"""More would wait for the interpreter."""


def one_blas_thread() -> AbstractContextManager:
    """A context in which BLAS runs on the calling thread.

    XLA already spreads batches of small factorizations over its own threads. Idle BLAS threads
    spin, which slows those by half.
    """
    return _controller().limit(limits=1, user_api="blas")


def submit(pool: ThreadPoolExecutor, function: Callable[..., Any], *arguments: Any) -> Future:
    """Finish a JAX computation on another thread, which the caller's contexts would not reach."""

    def run() -> Any:
        with jax.enable_x64(True):
            return jax.block_until_ready(function(*arguments))

    return pool.submit(contextvars.copy_context().run, run)


def map_ahead(
    function: Callable[[Any], Any], items: Sequence[Any], floats_per_item: float
) -> Iterator[Any]:
    """`map`, with an item for each core in the works, as far as there is memory to spare.

    XLA keeps little more than one core busy with a factorization. The first item runs alone, since
    it compiles. So do all under a mesh, whose devices must take their steps together.
    """
    threads = min(_cores(), 1 + int(spare_floats() // max(floats_per_item, 1)))
    alone = 1 if threads > 1 and jax.sharding.get_abstract_mesh().empty else len(items)
    yield from map(function, items[:alone])
    with ThreadPoolExecutor(threads) as pool:
        started: deque[Future] = deque()
        for item in items[alone:]:
            started.append(submit(pool, function, item))
            if len(started) > threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def map_on_host(
    function: Callable[..., tuple[np.ndarray, ...]], *arrays: np.ndarray, size: int = 16
) -> tuple[np.ndarray, ...]:
    """Apply a batched NumPy function to slices of `size` along the leading axis, on all cores.

    It suits many small factorizations whose shapes keep changing, which JAX would compile anew.
    """

    def run(start: int) -> tuple[np.ndarray, ...]:
        return function(*(array[start : start + size] for array in arrays))

    with ThreadPoolExecutor(_cores()) as pool:
        parts = list(pool.map(run, range(0, len(arrays[0]), size)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
