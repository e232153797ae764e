"""The peer, CHOLMOD at its best settings, and the timing that the benchmarks share."""

import functools
import itertools
import statistics
import time
from collections.abc import Callable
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
