"""Sharing the processor between XLA, BLAS and work on the host."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be found)
from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager:
    """A context in which BLAS runs on the calling thread.

    XLA already spreads batches of small factorizations over its own threads. Idle BLAS threads
    spin, which slows those by half.
    """
    return _controller().limit(limits=1, user_api="blas")


def map_on_host(
    function: Callable[..., tuple[np.ndarray, ...]], *arrays: np.ndarray, size: int = 16
) -> tuple[np.ndarray, ...]:
    """Apply a batched NumPy function to slices of `size` along the leading axis, on all cores.

    It suits many small factorizations whose shapes keep changing, which JAX would compile anew.
    """

    def run(start: int) -> tuple[np.ndarray, ...]:
        return function(*(array[start : start + size] for array in arrays))

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        parts = list(pool.map(run, range(0, len(arrays[0]), size)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
