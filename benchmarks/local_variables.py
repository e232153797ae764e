"""Multiscale with many variables that each act on a small part of the grid.

    python benchmarks/local_variables.py twelve|checkerboard

`twelve` is coefficient (68) of Hou, Ma and Zhang, beside Sobol sampling on CHOLMOD.
`checkerboard` compares 16 and 64 variables on one grid.
"""

import argparse
import sys
from pathlib import Path

import jax
import numpy as np
from peer import Cholmod, apart, peak_gigabytes, relative_error, seconds, timed_once
from scipy.stats import qmc

import jaxmsuq as mq

sys.path.insert(0, str(Path(__file__).parents[1]))
from paper_repro.hou_ma_zhang.problems import four_inclusions, sources

jax.config.update("jax_enable_x64", True)

TOLERANCE = 1e-2
SCRAMBLES, POINTS = 4, 256
"""The reference is the union of so many scrambled Sobol sets of so many points."""


@jax.jit
def moments(model: mq.Model, source: jax.Array) -> tuple[jax.Array, jax.Array]:
    solution = model(source)
    return solution.mean, solution.std


def checkerboard(cells: int, blocks: int) -> mq.Diffusion:
    """Each block has its own coefficient, uniform from 0.2 to 1.2."""
    terms = np.kron(np.eye(blocks**2).reshape(-1, blocks, blocks), np.ones((cells // blocks,) * 2))
    field = mq.Affine(0.2, terms, [mq.Uniform(0, 1)] * blocks**2)
    return mq.Diffusion(mq.Grid((cells, cells)), field)


def problem_of(blocks: int | None) -> mq.Diffusion:
    return four_inclusions(256) if blocks is None else checkerboard(128, blocks)


def run_ours(blocks: int | None, options: dict) -> tuple[list[np.ndarray], float, float]:
    problem, method = problem_of(blocks), mq.Multiscale(8, **options)
    model, offline, compilation = timed_once(lambda: mq.prepare(problem, method))
    source = jax.device_put(sources(problem.grid.shape[0], 0)[0])
    values = list(map(np.asarray, moments(model, source)))
    online = seconds(lambda: moments(model, source), 9)
    print(
        f"{len(problem.coefficient.variables)} variables, {options}: offline {offline:.1f} s after "
        f"{compilation:.0f} s of compilation, online {1e3 * online:.0f} ms, "
        f"{len(model.basis.fluxes.cells)} snapshots, {peak_gigabytes():.1f} GB",
        flush=True,
    )
    return values, offline, online


def sample(problem: mq.Diffusion) -> tuple[np.ndarray, float, float]:
    """The solutions by scramble and point, and the seconds of a factorization and a solve."""
    count, source = len(problem.coefficient.variables), sources(problem.grid.shape[0], 0)[0]
    peer = Cholmod(np.asarray(problem.coefficient([0.5] * count)))
    load = peer.assembly.load(source)
    points = np.vstack([qmc.Sobol(count, rng=seed).random(POINTS) for seed in range(SCRAMBLES)])
    runs = [peer.solve(np.asarray(problem.coefficient(xi)), load) for xi in points]
    values, factorizations, substitutions = map(np.array, zip(*runs, strict=True))
    return values.reshape(SCRAMBLES, POINTS, -1), factorizations.mean(), substitutions.mean()


def errors(values: list[np.ndarray], samples: np.ndarray) -> np.ndarray:
    exact = samples.mean(axis=(0, 1)), samples.std(axis=(0, 1))
    return np.array([relative_error(x.ravel(), y) for x, y in zip(values, exact, strict=True)])


def sampling_errors(samples: np.ndarray, count: int) -> np.ndarray:
    """The root mean square errors of the first `count` points, each against the other scrambles."""
    rows = [
        errors([own[:count].mean(axis=0), own[:count].std(axis=0)], np.delete(samples, index, 0))
        for index, own in enumerate(samples)
    ]
    return np.sqrt(np.mean(np.square(rows), axis=0))


def compare(blocks: int | None, options: dict) -> float:
    values, offline, online = apart(run_ours, blocks, options)
    samples, factorization, substitution = sample(problem_of(blocks))
    ours, noise = errors(values, samples), sampling_errors(samples, POINTS)
    noise *= np.sqrt(SCRAMBLES - 1) / SCRAMBLES
    print(
        "  errors: mean {:.1e}, std {:.1e}; the reference's: {:.1e}, {:.1e}".format(*ours, *noise)
    )
    for count in (32, 64, 128, 256):
        mean, std = sampling_errors(samples, count)
        first, second = count * factorization, count * substitution
        print(
            f"  {count} Sobol points: mean {mean:.1e}, std {std:.1e}; offline {first:.1f} s, "
            f"{first / offline:.2f} of ours; online {second:.2f} s, {second / online:.1f} of ours"
        )
    return offline


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("twelve", "checkerboard"))
    if parser.parse_args().part == "twelve":
        compare(None, {"tol": TOLERANCE})
    else:
        few, many = (compare(blocks, {"order": 2}) for blocks in (4, 8))
        print(f"64 variables take {many / few:.1f} times as long as 16")
