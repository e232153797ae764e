"""The direct solver beside CHOLMOD.

    python benchmarks/fine_solver.py [SHAPE ...]

A shape is written like 300x170. Our time includes the assembly, and CHOLMOD's does not.
"""

import functools
import sys

import jax
import numpy as np
from peer import Cholmod, relative_error, seconds, timed_once
from threadpoolctl import threadpool_limits

import jaxmsuq as mq

jax.config.update("jax_enable_x64", True)

SHAPES = ("256x256", "512x512", "300x170", "32x32x32", "64x64")
LOADS, REALIZATIONS = 81, 1000


@jax.jit
def solve(cells: jax.Array) -> jax.Array:
    return mq.solve(mq.Diffusion(mq.Grid(cells.shape), cells), 1.0).mean


@jax.jit
def answer(model: mq.Model, sources: jax.Array) -> jax.Array:
    return jax.vmap(model)(sources).mean


def report(name: str, ours: float, theirs: float, compilation: float) -> None:
    print(
        f"{name}: {1e3 * ours:,.0f} ms, CHOLMOD {1e3 * theirs:,.0f} ms, {ours / theirs:.2f} of its "
        f"time; {compilation:.0f} s to compile",
        flush=True,
    )


def one_solve(peer: Cholmod, cells: np.ndarray) -> None:
    ours, load = functools.partial(solve, jax.device_put(cells)), peer.assembly.load(1.0)
    values, _, compilation = timed_once(ours)
    assert relative_error(values, peer.solve(cells, load)[0]) < 1e-9
    pairs = [(seconds(ours, 3), sum(peer.solve(cells, load)[1:])) for _ in range(5)]
    report(str(cells.shape), *np.median(pairs, axis=0), compilation)


def many_loads(peer: Cholmod, cells: np.ndarray) -> None:
    grid, times = mq.Grid(cells.shape), []
    sources = np.random.default_rng(0).normal(size=(LOADS, *grid.node_shape))
    ours = functools.partial(answer, mq.prepare(mq.Diffusion(grid, cells)), jax.device_put(sources))
    loads = np.array([peer.assembly.load(source) for source in sources]).T
    for setting in peer.settings:
        with threadpool_limits(setting.threads):
            times.append(seconds(functools.partial(setting.factor, loads), 3))
    compilation = timed_once(ours)[2]
    report(f"  {LOADS} sources", seconds(ours, 5), min(times), compilation)


def many_realizations(peer: Cholmod, cells: np.ndarray) -> None:
    stack = np.exp(np.random.default_rng(0).normal(size=(REALIZATIONS, *cells.shape)))
    model = mq.prepare(mq.Diffusion(mq.Grid(cells.shape), mq.Ensemble(stack)), mq.Sampling())
    (_, ours, compilation), load = timed_once(lambda: model(1.0)), peer.assembly.load(1.0)
    theirs = np.mean([sum(peer.solve(each, load)[1:]) for each in stack[:100]]) * REALIZATIONS
    report(f"  {REALIZATIONS:,} realizations", ours, theirs, compilation)


if __name__ == "__main__":
    for name in sys.argv[1:] or SHAPES:
        cells = np.exp(np.random.default_rng(0).normal(size=list(map(int, name.split("x")))))
        peer = Cholmod(cells)
        one_solve(peer, cells)
        if name in (more := {"256x256": many_loads, "64x64": many_realizations}):
            more[name](peer, cells)
