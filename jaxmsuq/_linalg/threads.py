"""Keeping BLAS from competing with XLA for the processor."""

import functools
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be found)
from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager:
    """A context in which BLAS runs on the calling thread.

    XLA already spreads batches of small factorizations over its own threads. Idle BLAS threads
    spin, which slows those by half.
    """
    return _controller().limit(limits=1, user_api="blas")


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
