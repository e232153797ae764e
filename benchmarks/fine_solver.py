"""The direct solver beside CHOLMOD.

    python benchmarks/fine_solver.py [SHAPE ...]

A shape is written like 300x170. Our time includes the assembly, and CHOLMOD's does not.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from peer import Cholmod, relative_error, seconds, timed_once

import jaxmsuq as mq

jax.config.update("jax_enable_x64", True)

SHAPES = ("256x256", "512x512", "300x170", "32x32x32", "64x64")
LOADS, WIDTH, LOOP, REALIZATIONS = 81, 27, 6, 1000


@jax.jit
def prepare(cells: jax.Array) -> mq.Model:
    return mq.prepare(mq.Diffusion(mq.Grid(cells.shape), cells))


@jax.jit
def answer(model: mq.Model) -> jax.Array:
    return model(1.0).mean


@jax.jit
def solve_each(stack: jax.Array) -> jax.Array:
    """One compiled loop reuses its memory, as CHOLMOD does."""
    return jax.lax.map(lambda cells: answer(prepare(cells)), stack)


@jax.jit
def answer_all(model: mq.Model, sources: jax.Array) -> jax.Array:
    return jax.vmap(model)(sources).mean


@jax.jit
def substitute(model: Any, batches: jax.Array) -> jax.Array:
    """What the offline stage does with loads that are assembled, as CHOLMOD's are."""
    return jax.lax.map(model.system.for_many_loads().solve, batches)


def compare(name: str, ours: Callable[[], Any], theirs: Callable[[], float], jobs: int = 1) -> None:
    """Alternate with the peer, so that both see the same machine."""
    compilation = timed_once(ours)[2]
    mine, other = 1e3 * np.median([(seconds(ours, 2) / jobs, theirs()) for _ in range(5)], axis=0)
    print(
        f"{name}: {mine:,.1f} ms, CHOLMOD {other:,.1f} ms, {mine / other:.2f} of its time; "
        f"{compilation:.0f} s to compile",
        flush=True,
    )


def one_solve(peer: Cholmod, cells: np.ndarray) -> None:
    load, (one, stack) = peer.assembly.load(1.0), jax.device_put((cells, np.stack([cells] * LOOP)))

    def theirs() -> float:
        return sum(peer.solve(cells, load)[1:])

    compare(str(cells.shape), lambda: answer(prepare(one)), theirs)
    compare(f"  each in a loop of {LOOP}", lambda: solve_each(stack), theirs, LOOP)
    assert relative_error(answer(prepare(one)), peer.solve(cells, load)[0]) < 1e-9


def many_loads(peer: Cholmod, cells: np.ndarray) -> None:
    model = prepare(cells)
    sources = np.random.default_rng(0).normal(size=(LOADS, *model.grid.node_shape))
    loads = np.array([peer.assembly.load(source) for source in sources]).T
    fields = np.array([peer.assembly.field(load) for load in loads.T])
    batches = np.moveaxis(fields.reshape(-1, WIDTH, *fields.shape[1:]), 1, -1)
    sources, batches = jax.device_put((sources, np.ascontiguousarray(batches)))
    theirs = functools.partial(peer.solve_columns, loads)
    compare(f"  {LOADS} loads", lambda: substitute(model, batches), theirs)
    compare(f"  {LOADS} sources under vmap", lambda: answer_all(model, sources), theirs)
    print(f"  (CHOLMOD's substitutions gain {peer.gains[1]:.2f} from a process on each core)")


def many_realizations(peer: Cholmod, cells: np.ndarray) -> None:
    stack = np.exp(np.random.default_rng(0).normal(size=(REALIZATIONS, *cells.shape)))
    model = mq.prepare(mq.Diffusion(mq.Grid(cells.shape), mq.Ensemble(stack)), mq.Sampling())
    load = peer.assembly.load(1.0)

    def theirs() -> float:
        return REALIZATIONS * np.mean([sum(peer.solve(each, load)[1:]) for each in stack[:40]])

    compare(f"{REALIZATIONS:,} realizations of {cells.shape}", lambda: model(1.0), theirs)
    print(f"  (CHOLMOD's factorizations gain {peer.gains[0]:.2f} from a process on each core)")


if __name__ == "__main__":
    for name in sys.argv[1:] or SHAPES:
        cells = np.exp(np.random.default_rng(0).normal(size=list(map(int, name.split("x")))))
        peer = Cholmod(cells)
        (many_realizations if name == "64x64" else one_solve)(peer, cells)
        if name == "256x256":
            many_loads(peer, cells)
