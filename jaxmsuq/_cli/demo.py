"""`jaxmsuq demo`: section 5.1 of Hou, Ma and Zhang."""

import statistics
import time
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

from .. import plot
from .._chaos.variables import Uniform
from .._entry import prepare
from .._fem.grid import Grid
from .._methods.multiscale.method import Multiscale
from .._problem.coefficients import Affine
from .._problem.diffusion import Diffusion
from .._problem.solution import Solution

_COARSE = (8, 8)
_SOURCES = 20


def oscillatory_problem(cells: int) -> Diffusion:
    """The paper's coefficient (65) on the unit square: three terms, each of its own scale."""
    grid = Grid((cells, cells))
    x, y = (2 * np.pi * np.asarray(axis) for axis in grid.cell_centers())
    terms = [
        (2 + 1.6 * np.sin(11 * (x - y))) / (2 - 1.6 * np.cos(11 * (x - y))),
        (2 + 1.4 * np.cos(14 * y)) / (2 - 1.4 * np.sin(14 * x)),
        (2 + 1.5 * np.sin(17 * (x - np.pi))) / (2 - 1.5 * np.cos(17 * (y - np.pi))),
    ]
    return Diffusion(grid, Affine(0.1, np.stack(terms), [Uniform(0, 1)] * 3))


def wave_sources(grid: Grid, count: int) -> list[np.ndarray]:
    """The source of the paper's Figure 4, and then more of its family with random parameters."""
    x, y = map(np.asarray, grid.nodes())
    drawn = np.random.default_rng(0).uniform(0, [4, 1, 4, 1], (count - 1, 4))
    waves = [(2.3, 0.2, 1.5, -0.3), *drawn]
    return [np.sin(k * np.pi * x + p) * np.cos(m * np.pi * y + q) for k, p, m, q in waves]


def run_demo(cells: int, output: Path) -> None:
    """Time both stages, and draw the first source's solution."""
    if not output.parent.is_dir():
        raise ValueError(f"the folder of --output does not exist: {output.parent}")
    problem = oscillatory_problem(cells)
    print(
        f"{cells} x {cells} cells, 3 random variables, {_COARSE[0]} x {_COARSE[1]} coarse elements"
    )
    start = time.perf_counter()
    model = prepare(problem, Multiscale(coarse=_COARSE))
    print(f"offline: {time.perf_counter() - start:.1f} s, compilation included")
    solutions, seconds = [], []
    for source in wave_sources(problem.grid, _SOURCES):
        start = time.perf_counter()
        solution = model(source)
        jax.block_until_ready((solution.mean, solution.std))
        seconds.append(time.perf_counter() - start)
        solutions.append(solution)
    print(
        f"online: {1e3 * statistics.median(seconds):.1f} ms for the mean and std of a source "
        f"(median of {_SOURCES}; the first, which compiles, took {seconds[0]:.1f} s)"
    )
    print(
        f"unresolved share of a source: at most {max(float(u.unresolved) for u in solutions):.0%}"
    )
    _draw(problem, solutions[0]).savefig(output, dpi=130)
    print(f"wrote {output}")


def _draw(problem: Diffusion, solution: Solution) -> Figure:
    figure = Figure(figsize=(13, 3.6), layout="compressed")
    axes = figure.subplots(1, 3)
    plot.field(problem.grid, problem.coefficient([0.5] * 3), axes[0], title="Mean coefficient")
    plot.statistics(problem.grid, solution, axes[1:])
    return figure
