"""ClusterMultiscale beside CHOLMOD on the Egg model.

    JAXMSUQ_SHARED=<folder with data/egg/ensemble.npz> python benchmarks/ensembles.py

CHOLMOD's assembly and symbolic analysis are free, and each of its stages uses its fastest setting.
For a new source it is taken to hold the factors of all realizations.
"""

import argparse
import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.sparse as sparse
from peer import Setting, peak_gigabytes, relative_error, seconds, timed_once
from sksparse import cholmod
from threadpoolctl import threadpool_limits

import jaxmsuq as mq

SHAPE, CELL, ANISOTROPY = (60, 60, 7), np.array([8.0, 8.0, 4.0]), (1.0, 1.0, 0.1)
INJECTORS = ((5, 57), (30, 53), (2, 35), (27, 29), (50, 35), (8, 9), (32, 2), (57, 6))
PRODUCERS = ((16, 43), (35, 40), (23, 16), (43, 18))
ONLINE = ({}, {"iterations": 1}, {"iterations": 2})


def well_nodes(wells: tuple[tuple[int, int], ...]) -> np.ndarray:
    """The nodes of these 1-based columns of cells."""
    nodes = np.zeros(np.add(SHAPE, 1), bool)
    for i, j in wells:
        nodes[i - 1 : i + 1, j - 1 : j + 1] = True
    return nodes


class Peer:
    """The same Q1 system, assembled by SciPy and solved by CHOLMOD."""

    def __init__(self, active: np.ndarray, cells: np.ndarray) -> None:
        strains = [_strain(axis) for axis in range(3)]
        self.cell = np.concatenate([_cell_of_row(axis) for axis in range(3)])
        self.active, strain = active.ravel(), sparse.vstack(strains, format="csr")
        touched = abs(strain).T @ self.active[self.cell] > 0
        self.free = touched & ~well_nodes(PRODUCERS).ravel()
        self.strain = strain[self.active[self.cell]][:, self.free]
        layers = np.r_[0.5, np.ones(SHAPE[2] - 1), 0.5]
        self.load = (well_nodes(INJECTORS) * layers / 4).ravel()[self.free]
        matrix = self.matrix(cells)
        settings = [("supernodal", order, 1) for order in ("amd", "metis", "nesdis")]
        settings += [("supernodal", "nesdis", None), ("simplicial", "nesdis", 1)]
        trials = [self._try(matrix, *setting) for setting in settings]
        self.factorizing = min(trials, key=lambda trial: trial.factorization)
        self.substituting = min(trials, key=lambda trial: trial.substitution)

    def matrix(self, cells: np.ndarray) -> sparse.csc_matrix:
        weights = cells.ravel()[self.cell[self.active[self.cell]]]
        return (self.strain.T @ sparse.diags(weights) @ self.strain).tocsc()

    def solve(self, matrix: sparse.csc_matrix) -> np.ndarray:
        values = np.zeros(self.free.shape)
        with threadpool_limits(self.factorizing.threads):
            self.factorizing.factor.cholesky_inplace(matrix)
            values[self.free] = self.factorizing.factor(self.load)
        return values.reshape(np.add(SHAPE, 1))

    def substitution(self) -> float:
        with threadpool_limits(self.substituting.threads):
            return seconds(lambda: self.substituting.factor(self.load), 15)

    def _try(self, matrix: Any, mode: str, order: str, threads: int | None) -> Setting:
        factor = cholmod.analyze(matrix, mode=mode, ordering_method=order)
        with threadpool_limits(threads):
            factorize = functools.partial(factor.cholesky_inplace, matrix)
            factorization = seconds(factorize, 3 if mode == "supernodal" else 1)
            substitution = seconds(functools.partial(factor, self.load), 9)
        name = f"{mode}, {order}, BLAS threads: {threads or 'all'}"
        return Setting(name, factor, threads, factorization, substitution)


def _strain(axis: int) -> sparse.csr_matrix:
    """Rows whose squares, times the permeability, sum to the energy of the flow along an axis."""
    lines = []
    for other, (count, step) in enumerate(zip(SHAPE, CELL, strict=True)):
        nodes = sparse.eye(count + 1, format="csr")
        slope, level = nodes[1:] - nodes[:-1], (nodes[1:] + nodes[:-1]) / 2
        along = slope * np.sqrt(ANISOTROPY[axis] / step)
        lines.append(
            along if other == axis else sparse.vstack([level, slope / 12**0.5]) * step**0.5
        )
    return functools.reduce(sparse.kron, lines).tocsr()


def _cell_of_row(axis: int) -> np.ndarray:
    repeats = [1 if other == axis else 2 for other in range(3)]
    return np.tile(np.arange(np.prod(SHAPE)).reshape(SHAPE), repeats).ravel()


@jax.jit
def answer_new(model: Any, cells: jax.Array, source: mq.PointSources) -> jax.Array:
    return model.assign(cells)(source).mean


def payoff(offline: float, ours: float, theirs: float) -> str:
    """The queries after which the offline stage has paid for itself."""
    return f"{max(1, np.ceil(offline / (theirs - ours))):,.0f}" if ours < theirs else "never"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"coarse": 15, "clusters": 4, "modes": 3, "realizations": 100}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    data = np.load(Path(os.environ["JAXMSUQ_SHARED"], "data/egg/ensemble.npz"))
    fields, active = data["permx"][: options.realizations].astype(float), data["active"]
    grid = mq.Grid(SHAPE, CELL * SHAPE, active=active)
    producers = mq.Dirichlet(0.0, well_nodes(PRODUCERS))
    problem = mq.Diffusion(grid, mq.Ensemble(fields), producers, ANISOTROPY)
    cells = [(i - 0.5, j - 0.5, k + 0.5) for i, j in INJECTORS for k in range(SHAPE[2])]
    wells = mq.PointSources(CELL * cells, 1.0)

    sizes = ((options.coarse, options.coarse, 1), options.clusters, options.modes)
    method = mq.ClusterMultiscale(*sizes, jax.random.key(0))
    model, offline, compilation = timed_once(lambda: mq.prepare(problem, method))
    print(f"Offline: {offline:.1f} s, after {compilation:.1f} s of compilation")

    peer = Peer(active, fields[0])
    exact = np.stack([peer.solve(peer.matrix(field)) for field in fields])
    print(f"CHOLMOD factorizes by {peer.factorizing.name}; solves by {peer.substituting.name}")
    for online in ONLINE:
        # The offline stage does not depend on the iterations, so one serves every row.
        settings = model.online.of(0, online.get("iterations", 0), method.tol)
        report(online, dataclasses.replace(model, online=settings), offline, peer, wells, exact)
    print(f"Peak memory: {peak_gigabytes():.1f} GB")


def report(
    name: Any, model: Any, offline: float, peer: Peer, wells: mq.PointSources, exact: np.ndarray
) -> None:
    """Errors, and times that alternate with the peer's so that both see the same machine."""
    u, count = model(wells), len(exact)
    errors = relative_error(u.mean, exact.mean(axis=0)), relative_error(u.std, exact.std(axis=0))
    field = jax.device_put(np.asarray(model.ensemble.realizations[0])[::-1, ::-1].clip(100))
    matrix, new = peer.matrix(np.asarray(field)), functools.partial(answer_new, model, field, wells)
    new()
    pairs = [(seconds(new, 5), seconds(lambda: peer.solve(matrix))) for _ in range(5)]
    ours, theirs = np.median(pairs, axis=0)
    source, substitutions = seconds(lambda: model(wells).std, 3), count * peer.substitution()
    print(
        f"{name or 'Offline basis only'}: mean {errors[0]:.2%}, std {errors[1]:.2%}\n"
        f"  new realization {1e3 * ours:.1f} ms, CHOLMOD {1e3 * theirs:.0f} ms: "
        f"{theirs / ours:.1f} times as fast, pays off after {payoff(offline, ours, theirs)}\n"
        f"  new source {source:.2f} s, CHOLMOD {substitutions:.2f} s with kept factors: "
        f"{substitutions / source:.1f} times as fast, pays off after "
        f"{payoff(offline - count * theirs, source, substitutions)}; "
        f"{count * theirs:.1f} s without: {count * theirs / source:.0f} times as fast, pays off "
        f"after {payoff(offline, source, count * theirs)}"
    )


if __name__ == "__main__":
    main()
