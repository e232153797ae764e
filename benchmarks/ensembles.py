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
from numpy.lib.stride_tricks import sliding_window_view
from peer import Assembly, Cholmod, peak_gigabytes, relative_error, seconds, timed_once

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
        touched = sliding_window_view(np.pad(active, 1), (2, 2, 2)).any(axis=(3, 4, 5))
        free, layers = touched & ~well_nodes(PRODUCERS), np.r_[0.5, np.ones(SHAPE[2] - 1), 0.5]
        self.cholmod = Cholmod(cells, Assembly(SHAPE, CELL, free, active[..., None] * ANISOTROPY))
        self.load = (well_nodes(INJECTORS) * layers / 4)[free]

    def solve(self, cells: np.ndarray) -> tuple[np.ndarray, float, float]:
        return self.cholmod.solve(cells, self.load)


@jax.jit
def answer_new(model: Any, cells: jax.Array, source: mq.PointSources) -> jax.Array:
    return model.assign(cells)(source).mean


def payoff(offline: float, ours: float, theirs: float) -> str:
    """The queries after which the offline stage has paid for itself."""
    return f"{max(1, np.ceil(offline / (theirs - ours))):,.0f}" if ours < theirs else "never"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"coarse": 15, "clusters": 1, "modes": 3, "realizations": 100}.items():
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
    exact = np.stack([peer.solve(field)[0] for field in fields])
    print(f"CHOLMOD: {peer.cholmod.factorizing.name}, and then {peer.cholmod.substituting.name}")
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
    new = functools.partial(answer_new, model, field, wells)
    new()
    pairs = [(seconds(new, 5), *peer.solve(np.asarray(field))[1:]) for _ in range(5)]
    ours, factorization, substitution = np.median(pairs, axis=0)
    theirs = factorization + substitution
    source, substitutions = seconds(lambda: model(wells).std, 3), count * substitution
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
