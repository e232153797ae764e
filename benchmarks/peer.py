"""The peer, CHOLMOD at its best settings, and the timing that the benchmarks share."""

import functools
import itertools
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse as sparse
from sksparse import cholmod
from threadpoolctl import threadpool_limits

_MODES, _ORDERINGS = ("supernodal", "simplicial"), ("amd", "metis", "nesdis")


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that its peak memory and compilation are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed_once(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result of one call, its seconds without JAX's compilation, and those of compilation."""
    spans: list[tuple[float, float]] = []

    def note(event: str, start: float, end: float, **_: Any) -> None:
        if "/core/compile/" in event:
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    total, compilation, reached = time.perf_counter() - start, 0.0, 0.0
    for first, last in sorted(spans):  # Traces nest, so count each moment once.
        compilation += max(last - max(first, reached), 0.0)
        reached = max(reached, last)
    return result, total - compilation, compilation


def relative_error(values: Any, exact: np.ndarray) -> float:
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


class Setting(NamedTuple):
    """One way to run CHOLMOD, and its seconds."""

    name: str
    factor: Any
    threads: int | None
    factorization: float
    substitution: float


class Cholmod:
    """Q1 diffusion on the unit square with zero boundary values.

    Only numeric factorizations and back-substitutions are timed. Assembly and the symbolic
    analysis are free, and each of the two uses the setting that is fastest for it.
    """

    def __init__(self, coefficient: np.ndarray) -> None:
        cells = len(coefficient)
        nodes = sparse.eye(cells + 1, format="csr")
        slope, level = nodes[1:] - nodes[:-1], (nodes[1:] + nodes[:-1]) / 2
        rows = [sparse.kron(slope, level), sparse.kron(level, slope), sparse.kron(slope, slope)]
        self.inner = np.pad(np.ones((cells - 1, cells - 1), bool), 1)
        self._strain = sparse.vstack(rows, format="csr")[:, self.inner.ravel()]
        line = (level.T @ level + slope.T @ slope / 12) / cells
        self._mass = sparse.kron(line, line, format="csr")[self.inner.ravel()]
        matrix, load = self.matrix(coefficient), self._mass @ np.ones(self.inner.size)
        trials = []
        for mode, order in itertools.product(_MODES, _ORDERINGS):
            factor = cholmod.analyze(matrix, mode=mode, ordering_method=order)
            for threads in (1, None) if mode == "supernodal" else (1,):
                with threadpool_limits(threads):
                    factorization = seconds(functools.partial(factor.cholesky_inplace, matrix), 3)
                    substitution = seconds(functools.partial(factor, load), 9)
                name = f"{mode}, {order}, BLAS threads: {threads or 'all'}"
                trials.append(Setting(name, factor, threads, factorization, substitution))
        self.factorizing = min(trials, key=lambda trial: trial.factorization)
        self.substituting = min(trials, key=lambda trial: trial.substitution)

    def matrix(self, coefficient: np.ndarray) -> sparse.csc_matrix:
        weights = np.outer([1, 1, 1 / 6], coefficient).ravel()
        return (self._strain.T @ sparse.diags(weights) @ self._strain).tocsc()

    def solve(self, coefficient: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The solution, and the seconds of its factorization and of its back-substitution."""
        matrix, load = self.matrix(coefficient), self._mass @ source.ravel()
        values = np.zeros(self.inner.shape)
        factor = self.factorizing.factor
        with threadpool_limits(self.factorizing.threads):
            factorization = seconds(lambda: factor.cholesky_inplace(matrix))
            values[self.inner] = factor(load)
        # Its time does not depend on the coefficient. The factor is warm in the cache.
        with threadpool_limits(self.substituting.threads):
            return values, factorization, seconds(lambda: self.substituting.factor(load), 3)
