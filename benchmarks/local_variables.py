"""Multiscale with many variables that each act on a small part of the grid.

    python benchmarks/local_variables.py twelve|checkerboard

`twelve` is coefficient (68) of Hou, Ma and Zhang, beside Sobol sampling on CHOLMOD.
`checkerboard` compares 16 and 64 variables on one grid.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
from peer import Cholmod, apart, moments, peak_gigabytes, relative_error, seconds, timed_once
from scipy.stats import qmc

import jaxmsuq as mq

sys.path.insert(0, str(Path(__file__).parents[1]))
from paper_repro.hou_ma_zhang.problems import four_inclusions, sources

jax.config.update("jax_enable_x64", True)

SCRAMBLES, SIZES = 4, (32, 64, 128, 256)


def checkerboard(cells: int, blocks: int) -> mq.Diffusion:
    """Each block has its own coefficient, uniform from 0.2 to 1.2."""
    terms = np.kron(np.eye(blocks**2).reshape(-1, blocks, blocks), np.ones((cells // blocks,) * 2))
    field = mq.Affine(0.2, terms, [mq.Uniform(0, 1)] * blocks**2)
    return mq.Diffusion(mq.Grid((cells, cells)), field)


def build(problem: mq.Diffusion, source: jax.Array, **options: Any) -> tuple[mq.Solution, float]:
    """The solution and the offline seconds, once the costs are printed."""
    model, offline, compilation = timed_once(
        lambda: mq.prepare(problem, mq.Multiscale(8, **options))
    )
    jax.block_until_ready(moments(model, source))
    online = seconds(lambda: moments(model, source), 9)
    print(
        f"{len(problem.coefficient.variables)} variables, {options}: offline {offline:.1f} s after "
        f"{compilation:.0f} s of compilation, online {1e3 * online:.0f} ms, "
        f"{len(model.basis.fluxes.cells)} snapshots, {peak_gigabytes():.1f} GB",
        flush=True,
    )
    return model(source), offline


def errors(estimate: Any, exact: np.ndarray) -> np.ndarray:
    return np.array([relative_error(*pair) for pair in zip(estimate, exact, strict=True)])


def typical_errors(estimates: Any, exact: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean([errors(each, exact) ** 2 for each in estimates], axis=0))


def compare(problem: mq.Diffusion, source: jax.Array, solutions: list[mq.Solution]) -> None:
    """Print the errors of the solutions, and what plain sampling needs for such errors.

    Rare outcomes decide the spread, so plain sampling converges too slowly to be the reference.
    It samples only the difference from the last solution, whose own moments are known. Such a
    control variate has no bias, and the scrambles show the error that it leaves.
    """
    count, control = len(problem.coefficient.variables), solutions[-1]
    peer = Cholmod(np.asarray(problem.coefficient([0.5] * count)))
    load, (mean, variance) = peer.assembly.load(source), np.array([control.mean, control.variance])
    corrected, plain, times = [], [], []
    for seed in range(SCRAMBLES):
        points = qmc.Sobol(count, rng=seed).random(SIZES[-1])
        runs = [peer.solve(np.asarray(problem.coefficient(xi)), load) for xi in points]
        fine, ours = np.array([run[0] for run in runs]), np.array([control(xi) for xi in points])
        shift = (fine - ours).mean(axis=0)
        excess = ((fine - mean) ** 2 - (ours - mean) ** 2).mean(axis=0) - shift**2
        corrected.append([mean + shift, np.sqrt(np.maximum(variance + excess, 0))])
        plain.append([[fine[:size].mean(axis=0), fine[:size].std(axis=0)] for size in SIZES])
        times += [run[1:] for run in runs]
    exact = np.mean(corrected, axis=0)
    rows = {"The reference": typical_errors(corrected, exact) / np.sqrt(SCRAMBLES - 1)}
    rows |= {f"Model {k}": errors([u.mean, u.std], exact) for k, u in enumerate(solutions, 1)}
    for size, estimates in zip(SIZES, zip(*plain, strict=True), strict=True):
        offline, online = size * np.mean(times, axis=0)
        name = f"{size} Sobol points, offline {offline:.1f} s, online {online:.2f} s"
        rows[name] = typical_errors(estimates, exact)
    for name, (of_mean, of_std) in rows.items():
        print(f"  {name}: errors {of_mean:.1e} and {of_std:.1e}", flush=True)


def twelve() -> None:
    problem, source = four_inclusions(256), jax.device_put(sources(256, 0)[0])
    compare(problem, source, [build(problem, source, tol=tol)[0] for tol in (1e-2, 3e-3)])


def board(blocks: int) -> float:
    problem, source = checkerboard(128, blocks), jax.device_put(sources(128, 0)[0])
    solution, offline = build(problem, source, order=2)
    compare(problem, source, [solution])
    return offline


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("twelve", "checkerboard"))
    options = parser.parse_args()
    if options.part == "twelve":
        twelve()
    else:
        few, many = (apart(board, blocks) for blocks in (4, 8))
        print(f"64 variables take {many / few:.1f} times as long as 16")
