"""What a gradient costs.

    python benchmarks/gradients.py [fine] [localized] [memory] [posterior]

`posterior` is the benchmark of Aristoff and Bangerth, *A benchmark for the Bayesian inversion of
coefficients in partial differential equations*, with readings that it makes up.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg
from peer import apart, peak_gigabytes, relative_error, seconds, timed_once
from threadpoolctl import threadpool_limits

import jaxmsuq as mq
from jaxmsuq._cli.demo import oscillatory_problem

jax.config.update("jax_enable_x64", True)

CELLS, NOISE, PRIOR, CHAINS = 32, 0.05, 2.0, 32
SENSORS = (np.indices((13, 13)).reshape(2, -1).T + 1) / 14


def compiled(function: Callable[..., Any], argument: Any) -> tuple[Any, float]:
    program, *times = timed_once(lambda: jax.jit(function).lower(argument).compile())
    return program, sum(times)


def compare(name: str, function: Callable[[Any], Any], argument: Any, repeats: int) -> None:
    programs = [compiled(f, argument) for f in (function, jax.value_and_grad(function))]
    runs = [functools.partial(program, argument) for program, _ in programs]
    value, both = np.median([list(map(seconds, runs)) for _ in range(repeats)], axis=0)
    print(
        f"{name}: value {value:.3f} s, with the gradient {both:.3f} s, {both / value:.2f} times; "
        f"compilation {programs[0][1]:.0f} s and {programs[1][1]:.0f} s; {peak_gigabytes():.1f} GB",
        flush=True,
    )


def fine() -> None:
    problem = oscillatory_problem(256)

    def size(cells: jax.Array) -> jax.Array:
        return (mq.solve(mq.Diffusion(problem.grid, cells), 1.0).mean ** 2).sum()

    compare("Fine solve, 256² cells", size, problem.coefficient([0.5] * 3), 15)


def localized_model(field: mq.Affine) -> mq.Model:
    """Elements of 16² cells, so that the patches grow in number with the grid."""
    grid = mq.Grid(field.terms.shape[1:])
    return mq.prepare(mq.Diffusion(grid, field), mq.Multiscale(grid.shape[0] // 16, 2, order=2))


def spread(field: mq.Affine) -> jax.Array:
    u = localized_model(field)(1.0)
    return (u.mean**2).sum() + u.std.sum()


def localized() -> None:
    compare("Localized basis, 128² cells", spread, oscillatory_problem(128).coefficient, 1)


def memory() -> None:
    """XLA's own count of the working memory, for which nothing need run."""
    for cells in (128, 256):
        field = oscillatory_problem(cells).coefficient
        basis = sum(
            8 * leaf.size for leaf in jax.tree.leaves(jax.eval_shape(localized_model, field))
        )
        work = compiled(jax.value_and_grad(spread), field)[0].memory_analysis().temp_size_in_bytes
        patches = (cells // 16) ** 2
        print(f"{patches} patches: basis {basis / 1e9:.2f} GB, gradient {work / 1e9:.2f} GB")


def log_posterior(blocks: jax.Array, readings: jax.Array) -> jax.Array:
    """Of the logarithms of the coefficient on 8 x 8 blocks."""
    cells = jnp.exp(blocks).repeat(CELLS // 8, 0).repeat(CELLS // 8, 1)
    model = mq.prepare(mq.Diffusion(mq.Grid((CELLS, CELLS)), cells)).observe(mq.Probe(SENSORS))
    misfit = (model(10.0).mean - readings) / NOISE
    return -(misfit @ misfit + (blocks**2).sum() / PRIOR**2) / 2


class Adjoint:
    """The same gradient in SciPy. The matrix's entries are a stored linear map of the blocks."""

    def __init__(self) -> None:
        nodes = sparse.eye(CELLS + 1, format="csr")[:, 1:-1]
        slope, level = nodes[1:] - nodes[:-1], (nodes[1:] + nodes[:-1]) / 2
        rows = [sparse.kron(slope, level), sparse.kron(level, slope), sparse.kron(slope, slope)]
        self.strain = strain = sparse.vstack(rows, format="csc")
        block = sparse.kron(sparse.eye(8), np.ones((CELLS // 8, 1)))
        self.weights = sparse.kron([[1], [1], [1 / 6]], sparse.kron(block, block), format="csr")
        self.matrix = (abs(strain).T @ abs(strain)).tocsc().sorted_indices()
        row, column = self.matrix.tocoo().coords
        self.entries = (strain[:, row].multiply(strain[:, column]).T @ self.weights).tocsr()
        lower = row >= column
        self.band, self.lower = (row[lower] - column[lower], column[lower]), self.entries[lower]
        hats = np.maximum(1 - abs(np.arange(1, 14)[:, None] * CELLS / 14 - np.arange(1, CELLS)), 0)
        self.probe = sparse.kron(sparse.csr_matrix(hats), sparse.csr_matrix(hats), format="csr")
        self.load = np.full((CELLS - 1) ** 2, 10 / CELLS**2)
        self.probe_back, self.weights_back = self.probe.T.tocsr(), self.weights.T.tocsr()

    def superlu(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        self.matrix.data = self.entries @ values
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        return scipy.sparse.linalg.splu(self.matrix, diag_pivot_thresh=0, **options).solve

    def banded(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        band = np.zeros((CELLS + 1, len(self.load)), order="F")
        band[self.band] = self.lower @ values
        factor = scipy.linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        return functools.partial(scipy.linalg.cho_solve_banded, (factor, True), check_finite=False)

    def gradient(self, factorize: Any, blocks: np.ndarray, readings: np.ndarray) -> np.ndarray:
        values = np.exp(blocks.ravel())
        solve = factorize(values)
        u = solve(self.load)
        adjoint = solve(self.probe_back @ (self.probe @ u - readings) / NOISE**2)
        products = self.weights_back @ ((self.strain @ u) * (self.strain @ adjoint))
        return (values * products).reshape(8, 8) - blocks / PRIOR**2


def posterior() -> None:
    peer, blocks = Adjoint(), np.random.default_rng(0).normal(size=(CHAINS, 8, 8))
    readings = peer.probe @ peer.banded(np.ones(64))(peer.load)
    gradient = functools.partial(jax.grad(log_posterior), readings=readings)
    rates = []
    for function, points in ((gradient, blocks[0]), (jax.vmap(gradient), blocks)):
        (program, compilation), count = compiled(function, points), points.size // 64
        rates.append(count / seconds(functools.partial(program, jax.device_put(points)), 101))
        print(f"Ours, {count} at once: {rates[-1]:,.0f} a second, {compilation:.0f} s to compile")
    for factorize in (peer.superlu, peer.banded):
        run = functools.partial(peer.gradient, factorize, blocks[0], readings)
        with threadpool_limits(1):
            rate = 1 / seconds(run, 301)
        ratios, gap = np.round(np.divide(rates, rate), 2), relative_error(program(blocks)[0], run())
        print(f"SciPy, {factorize.__name__}: {rate:,.0f} a second; ratios {ratios}; {gap:.0e} off")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fine, localized, memory, posterior)}
    for name in sys.argv[1:] or parts:
        apart(parts[name])
