"""The whole SPE10 model 2, beside PyAMG on the same Q1 system.

    JAXMSUQ_SHARED=<folder with data/spe10/model2.npz> python benchmarks/multigrid.py [ours] [peer]

The pressure is 1 on `y-` and 0 on `y+`. Our time includes the assembly, and PyAMG's does not.
"""

import contextlib
import functools
import os
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pyamg
import scipy.sparse.linalg
from peer import Assembly, apart, peak_gigabytes, relative_error, timed_once

import jaxmsuq as mq

jax.config.update("jax_enable_x64", True)

CELL, RESIDUAL, PATIENCE = np.array([20.0, 10.0, 2.0]), 1e-8, 120
"""A setting of the peer is given up after `PATIENCE` seconds."""


@functools.cache
def rock() -> tuple[np.ndarray, np.ndarray]:
    data = np.load(Path(os.environ["JAXMSUQ_SHARED"], "data/spe10/model2.npz"))
    across, down = data["kx"].astype(float), data["kz"].astype(float)
    return across, np.stack([across, across, down], axis=-1) / across[..., None]


def system() -> tuple[scipy.sparse.csr_matrix, np.ndarray]:
    """The matrix and the load on the free nodes."""
    cells, anisotropy = rock()
    layer = np.indices(np.add(cells.shape, 1))[1]
    whole = Assembly(cells.shape, CELL, layer >= 0, anisotropy).matrix(cells).tocsr()
    free = ((layer > 0) & (layer < cells.shape[1])).ravel()
    return whole[free][:, free], -(whole @ (layer == 0).ravel())[free]


def solve() -> np.ndarray:
    cells, anisotropy = rock()
    boundary = [mq.Dirichlet(1.0, "y-"), mq.Dirichlet(0.0, "y+")]
    problem = mq.Diffusion(mq.Grid(cells.shape, CELL * cells.shape), cells, boundary, anisotropy)
    u, seconds, compilation = timed_once(lambda: mq.solve(problem).mean)
    print(f"Ours: {seconds:.1f} s after {compilation:.0f} s to compile, {peak_gigabytes():.1f} GB")
    return np.asarray(u)[:, 1:-1].ravel()


def run_peer(name: str, build: functools.partial, matrix: object, load: np.ndarray) -> None:
    start, steps = time.perf_counter(), []

    def count(values: np.ndarray) -> None:
        steps[:] = values, len(steps) and steps[1] + 1
        if time.perf_counter() - start > PATIENCE:
            raise TimeoutError

    cycle = build(matrix, max_coarse=500, coarse_solver="splu").aspreconditioner()
    with contextlib.suppress(TimeoutError):
        scipy.sparse.linalg.cg(matrix, load, rtol=RESIDUAL, M=cycle, callback=count)
    seconds, residual = time.perf_counter() - start, relative_error(matrix @ steps[0], load)
    print(
        f"PyAMG, {name}: {seconds:.0f} s, {steps[1] + 1} steps, residual {residual:.0e}", flush=True
    )


SETTINGS = {
    "classical": functools.partial(
        pyamg.ruge_stuben_solver, strength=("classical", {"theta": 0.25, "norm": "min"})
    ),
    "smoothed aggregation": functools.partial(
        pyamg.smoothed_aggregation_solver, strength=("symmetric", {"theta": 0.05})
    ),
}

if __name__ == "__main__":
    parts = sys.argv[1:] or ["ours", "peer"]
    values = apart(solve) if "ours" in parts else None
    matrix, load = system()
    if values is not None:
        print(f"  residual {relative_error(matrix @ values, load):.0e}", flush=True)
    for name, build in SETTINGS.items() if "peer" in parts else ():
        run_peer(name, build, matrix, load)
