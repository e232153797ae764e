"""How the localized basis grows with the grid.

    python benchmarks/scaling.py [CELLS ...] [cube]

A number is a square with one coefficient and elements of 16² cells. `cube` is 64³ cells with three
variables.
"""

import sys

import jax
import numpy as np
from peer import apart, moments, peak_gigabytes, relative_error, seconds, timed_once

import jaxmsuq as mq
from jaxmsuq._cli.demo import oscillatory_problem

jax.config.update("jax_enable_x64", True)


def run(cells: int) -> None:
    random, method = oscillatory_problem(cells), mq.Multiscale(cells // 16, layers=2)
    problem = mq.Diffusion(random.grid, random.coefficient([0.5] * 3))
    model, offline, compilation = timed_once(lambda: mq.prepare(problem, method))
    stored = sum(leaf.nbytes for leaf in jax.tree.leaves(model))
    print(
        f"{cells}² cells: offline {offline:.1f} s, {1e6 * offline / cells**2:.0f} µs a cell, after "
        f"{compilation:.0f} s to compile; model {stored / cells**2:,.0f} bytes a cell; peak "
        f"{peak_gigabytes():.1f} GB"
    )


def cube() -> None:
    """Its errors are against multigrid on the fine grid, at two outcomes."""
    grid, variables = mq.Grid((64,) * 3), [mq.Uniform(0, 1)] * 3
    x, y, z = (2 * np.pi * np.asarray(axis) for axis in grid.cell_centers())
    terms = [1 + 0.8 * np.sin(7 * a) * np.cos(5 * b) for a, b in ((x, y), (y, z), (z, x))]
    problem = mq.Diffusion(grid, mq.Affine(0.5, np.stack(terms), variables))
    method = mq.Multiscale(16, layers=1, tol=1e-2)
    model, offline, compilation = timed_once(lambda: mq.prepare(problem, method))
    source, peak = jax.device_put(np.asarray(1 + grid.nodes()[0])), peak_gigabytes()
    jax.block_until_ready(moments(model, source))
    print(
        f"64³ cells: offline {offline:.0f} s after {compilation:.0f} s to compile; peak {peak:.1f} "
        f"GB; online {seconds(lambda: moments(model, source), 3):.2f} s"
    )
    for xi in ([0.2, 0.9, 0.5], [0.8, 0.1, 0.3]):
        exact = mq.solve(mq.Diffusion(grid, problem.coefficient(xi)), source).mean
        print(f"  error at {xi}: {relative_error(model(source)(xi), exact):.1e}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("128", "256", "1024", "cube"):
        apart(cube) if name == "cube" else apart(run, int(name))
