"""Stochastic Galerkin on the largest case of Béreš and Domesová, beside collocation on CHOLMOD.

python benchmarks/galerkin.py largest
python benchmarks/galerkin.py collocation
python benchmarks/galerkin.py preconditioners
"""

import argparse
import itertools
import time

import jax
import numpy as np
import scipy.sparse as sparse
from peer import peak_gigabytes, seconds
from sksparse import cholmod
from threadpoolctl import threadpool_limits

import jaxmsuq as mq

CELLS, VARIABLES, SIGMA, LENGTH = 50, 5, 1.0, 0.3
OUTCOMES = np.random.default_rng(0).normal(size=(400, VARIABLES))
TOLERANCE = 1e-5
"""The paper finds that a smaller residual makes no difference to its errors."""


class Collocation:
    """Tensor Gauss-Hermite collocation for a pressure of 1 on `x-` and 0 on `x+`.

    Only CHOLMOD's numeric factorization and back-substitution are timed, in its faster mode.
    """

    def __init__(self, terms: np.ndarray) -> None:
        nodes = sparse.eye(CELLS + 1, format="csr")
        slope, level = nodes[1:] - nodes[:-1], (nodes[1:] + nodes[:-1]) / 2
        rows = [sparse.kron(slope, level), sparse.kron(level, slope), sparse.kron(slope, slope)]
        strain = sparse.vstack(rows, format="csr")
        self.terms, self.strain = terms, strain[:, CELLS + 1 : -CELLS - 1]
        self.lift = strain[:, : CELLS + 1] @ np.ones(CELLS + 1)
        self.pattern = (abs(self.strain).T @ abs(self.strain)).tocsc().sorted_indices()
        entries, columns = self.pattern.tocoo(), self.strain.tocsc()
        self.assembly = columns[:, entries.row].multiply(columns[:, entries.col]).T.tocsr()
        matrix, load = self.system(np.zeros(VARIABLES))
        trials = []
        for mode, order in itertools.product(("supernodal", "simplicial"), ("amd", "nesdis")):
            self.factor = cholmod.analyze(matrix, mode=mode, ordering_method=order)
            trials.append((seconds(lambda: self.solve(matrix, load), 51), self.factor))
        self.seconds_each, self.factor = min(trials, key=lambda trial: trial[0])

    def system(self, xi: np.ndarray) -> tuple[sparse.csc_matrix, np.ndarray]:
        weights = np.outer([1, 1, 1 / 6], np.exp(np.tensordot(xi, self.terms, 1))).ravel()
        matrix = self.pattern.copy()
        matrix.data = self.assembly @ weights
        return matrix, -(self.strain.T @ (weights * self.lift))

    def solve(self, matrix: sparse.csc_matrix, load: np.ndarray) -> np.ndarray:
        self.factor.cholesky_inplace(matrix)
        return self.factor(load)

    def at(self, outcomes: np.ndarray) -> np.ndarray:
        """The pressure at the free nodes."""
        return np.array([self.solve(*self.system(xi)) for xi in outcomes])

    def interpolate(self, points: int, outcomes: np.ndarray) -> np.ndarray:
        """The interpolant through the Gauss nodes, at `outcomes`."""
        nodes, weights = mq.Normal().gauss(points)
        transform = mq.Normal().polynomials(nodes, points - 1).T * weights
        basis = np.ones((len(outcomes), 1))
        for lagrange in mq.Normal().polynomials(outcomes.T, points - 1) @ transform:
            basis = (basis[:, :, None] * lagrange[:, None]).reshape(len(outcomes), -1)
        return basis @ self.at(np.array(list(itertools.product(nodes, repeat=VARIABLES))))


def darcy() -> tuple[mq.Diffusion, np.ndarray]:
    grid = mq.Grid((CELLS, CELLS))
    terms = np.asarray(mq.karhunen_loeve(grid, mq.Matern(SIGMA, LENGTH), VARIABLES).terms)
    field = mq.LogAffine(0.0, terms, [mq.Normal()] * VARIABLES)
    return mq.Diffusion(grid, field, [mq.Dirichlet(1.0, "x-"), mq.Dirichlet(0.0, "x+")]), terms


def run(problem: mq.Diffusion, method: mq.Galerkin) -> mq.Solution:
    """Time both stages, after compiling them on zero data, which takes no iteration."""
    still = [mq.Dirichlet(0.0, "x-"), mq.Dirichlet(0.0, "x+")]
    idle = mq.Diffusion(problem.grid, problem.coefficient, still)
    first = seconds(lambda: mq.solve(idle, method=method))
    start = time.perf_counter()
    solution = jax.block_until_ready(mq.solve(problem, method=method))
    second = time.perf_counter() - start
    print(
        f"degree {method.order}, {len(solution.indices)} polynomials, {method.preconditioner}: "
        f"{solution.iterations} iterations, {second:.2f} s, {first:.0f} s to compile",
        flush=True,
    )
    return solution


def error(values: np.ndarray, exact: np.ndarray) -> float:
    """The mean relative L2 distance from the exact pressure."""
    return np.mean(np.linalg.norm(values - exact, axis=1) / np.linalg.norm(exact, axis=1))


def largest(degree: int) -> None:
    problem, terms = darcy()
    solution = run(problem, mq.Galerkin(degree, tol=TOLERANCE))
    print(f"peak memory {peak_gigabytes():.2f} GB")
    tables = mq.Normal().polynomials(OUTCOMES.T, degree)
    basis = np.prod([t[:, own] for t, own in zip(tables, solution.indices.T, strict=True)], axis=0)
    values = basis @ np.asarray(solution.coefficients)[:, 1:-1].reshape(basis.shape[1], -1)
    print(f"error {error(values, Collocation(terms).at(OUTCOMES)):.1e}")


def collocation(points: list[int]) -> None:
    with threadpool_limits(1):
        peer = Collocation(darcy()[1])
        exact = peer.at(OUTCOMES)
        for count in points:
            cost = count**VARIABLES * peer.seconds_each
            found = error(peer.interpolate(count, OUTCOMES), exact)
            print(f"{count}^{VARIABLES} nodes: {cost:.1f} s, error {found:.1e}", flush=True)


def preconditioners(degree: int) -> None:
    problem, _ = darcy()
    for name in ("auto", "mean", "block"):
        run(problem, mq.Galerkin(degree, preconditioner=name))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("largest", "collocation", "preconditioners"))
    parser.add_argument("--degree", type=int)
    parser.add_argument("--points", type=int, nargs="*", default=[6, 8])
    arguments = parser.parse_args()
    if arguments.part == "largest":
        largest(arguments.degree or 10)
    elif arguments.part == "collocation":
        collocation(arguments.points)
    else:
        preconditioners(arguments.degree or 3)
