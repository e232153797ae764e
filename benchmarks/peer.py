"""The peer, CHOLMOD at its best settings, and the timing that the benchmarks share."""

import functools
import itertools
import multiprocessing
import operator
import os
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
from threadpoolctl import ThreadpoolController, threadpool_limits

_MODES, _ORDERINGS = ("supernodal", "simplicial"), ("amd", "metis", "nesdis")
_THREADS = ThreadpoolController()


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


def gain_of_processes(make_job: Callable[..., Callable[[], Any]], *arguments: Any) -> float:
    """The jobs a second of one process for each core, over those of one process alone."""
    context, cores = multiprocessing.get_context("spawn"), os.cpu_count() or 1
    with context.Manager() as manager, ProcessPoolExecutor(cores, context) as pool:
        race = functools.partial(_race, manager.Barrier(cores), make_job, arguments)
        rates = np.array(list(pool.map(race, range(cores))))
    return min(float(np.median(rates[:, :, 1].sum(axis=0) / rates[0, :, 0])), cores)


def _race(barrier: Any, make_job: Any, arguments: tuple[Any, ...], rank: int) -> np.ndarray:
    """Jobs a second in a few rounds: of the first process alone, and then of all together."""
    rates = np.zeros((5, 2))
    with threadpool_limits(1):
        job = make_job(*arguments)
        for place in np.ndindex(rates.shape):
            barrier.wait()
            start, count = time.perf_counter(), 0
            while (place[1] or not rank) and time.perf_counter() - start < 0.4:
                job()
                count += 1
            rates[place] = count / (time.perf_counter() - start)
    return rates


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


@jax.jit
def moments(model: Any, source: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The online stage, as it is timed."""
    solution = model(source)
    return solution.mean, solution.std


def relative_error(values: Any, exact: np.ndarray) -> float:
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


class Setting(NamedTuple):
    """One way to run CHOLMOD, and its seconds."""

    mode: str
    order: str
    factor: Any
    threads: int | None
    factorization: float
    substitution: float

    @property
    def name(self) -> str:
        return f"{self.mode}, {self.order}, BLAS threads: {self.threads or 'all'}"


class Assembly:
    """Q1 diffusion in SciPy, on the `free` nodes: by default all but the boundary's."""

    def __init__(
        self,
        shape: tuple[int, ...],
        spacing: Any = None,
        free: np.ndarray | None = None,
        anisotropy: Any = 1.0,
    ) -> None:
        steps = np.divide(1, shape) if spacing is None else spacing
        self.free = np.pad(np.ones(np.subtract(shape, 1), bool), 1) if free is None else free
        self._shape, self._anisotropy = shape, np.broadcast_to(anisotropy, (*shape, len(shape)))
        values, slopes = zip(*map(_line, shape, steps), strict=True)
        rows = [[*values[:a], slopes[a], *values[a + 1 :]] for a in range(len(shape))]
        self._strains = [_product(lines)[:, self.free.ravel()] for lines in rows]
        self._mass = _product([line.T @ line for line in values])[self.free.ravel()]

    def matrix(self, coefficient: np.ndarray) -> sparse.csc_matrix:
        def along(axis: int, strain: Any) -> Any:
            repeats = [1 if other == axis else 2 for other in range(len(self._shape))]
            weights = np.tile(coefficient * self._anisotropy[..., axis], repeats).ravel()
            return strain.T @ sparse.diags(weights) @ strain

        return sum(itertools.starmap(along, enumerate(self._strains))).tocsc()

    def load(self, source: Any) -> np.ndarray:
        return self._mass @ np.broadcast_to(source, self.free.shape).ravel()

    def field(self, values: np.ndarray) -> np.ndarray:
        field = np.zeros(self.free.shape)
        field[self.free] = values
        return field


def _line(cells: int, step: float) -> tuple[Any, Any]:
    """Rows whose squares sum to the integrals of `u²` and of `u'²`."""
    nodes = sparse.eye(cells + 1, format="csr")
    slope, level = nodes[1:] - nodes[:-1], (nodes[1:] + nodes[:-1]) / 2
    return sparse.vstack([level, slope / 12**0.5]) * step**0.5, slope / step**0.5


def _product(lines: list[Any]) -> sparse.csr_matrix:
    return functools.reduce(functools.partial(sparse.kron, format="csr"), lines)


def _repeated_job(matrix: Any, mode: str, order: str, stage: str) -> Callable[[], Any]:
    factor = cholmod.cholesky(matrix, mode=mode, ordering_method=order)
    if stage == "factorization":
        return functools.partial(factor.cholesky_inplace, matrix)
    return functools.partial(factor, np.ones(matrix.shape[0]))


class Cholmod:
    """CHOLMOD, tuned on one coefficient.

    Only numeric factorizations and back-substitutions are timed. Assembly and the symbolic
    analysis are free, and each of the two uses the setting that is fastest for it.
    """

    def __init__(self, coefficient: np.ndarray, assembly: Assembly | None = None) -> None:
        self.assembly = assembly or Assembly(coefficient.shape)
        matrix, load = self.assembly.matrix(coefficient), self.assembly.load(1.0)
        self.settings, self._matrix = [], matrix
        for mode, order in itertools.product(_MODES, _ORDERINGS):
            # On a large grid that mode factorizes slowly, and is tried only for its solves.
            large, wide = coefficient.size > 20_000, min(coefficient.shape) > 16
            if (
                mode == "simplicial"
                and large
                and (order != "nesdis" or wide * coefficient.ndim > 2)
            ):
                continue
            factor = cholmod.analyze(matrix, mode=mode, ordering_method=order)
            for threads in (1, None) if mode == "supernodal" else (1,):
                with threadpool_limits(threads):
                    factorize = functools.partial(factor.cholesky_inplace, matrix)
                    factorization = seconds(factorize, 3 if mode == "supernodal" else 1)
                    substitution = seconds(functools.partial(factor, load), 9)
                times = (factorization, substitution)
                self.settings.append(Setting(mode, order, factor, threads, *times))
        self.factorizing = min(self.settings, key=lambda setting: setting.factorization)
        self.substituting = min(self.settings, key=lambda setting: setting.substitution)

    @functools.cached_property
    def gains(self) -> np.ndarray:
        """How much faster many factorizations, and many substitutions, are in a process a core."""
        gains, alone = [], [setting for setting in self.settings if setting.threads == 1]
        for stage in ("factorization", "substitution"):
            each = operator.attrgetter(stage)
            best = min(alone, key=each)
            factor = (self._matrix, best.mode, best.order)
            gain = gain_of_processes(_repeated_job, *factor, stage)
            gains.append(max(1.0, gain * min(map(each, self.settings)) / each(best)))
        return np.array(gains)

    def solve_columns(self, loads: np.ndarray) -> float:
        """The seconds for many loads at once, with the setting that is fastest for that."""
        times = []
        for setting in self.settings:
            with threadpool_limits(setting.threads):
                times.append(seconds(functools.partial(setting.factor, loads), 3))
        return min(times)

    def solve(self, coefficient: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The solution, and the seconds of its factorization and of its back-substitution."""
        matrix, factor = self.assembly.matrix(coefficient), self.factorizing.factor
        with _THREADS.limit(limits=self.factorizing.threads):
            factorization = seconds(lambda: factor.cholesky_inplace(matrix))
            values = self.assembly.field(factor(load))
        # Its time does not depend on the coefficient. The factor is warm in the cache.
        with _THREADS.limit(limits=self.substituting.threads):
            return values, factorization, seconds(lambda: self.substituting.factor(load), 3)
