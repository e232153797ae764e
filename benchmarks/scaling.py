"""How the localized basis of one coefficient grows with the grid, with elements of 16² cells.

python benchmarks/scaling.py [CELLS ...]
"""

import sys

import jax
from peer import apart, peak_gigabytes, timed_once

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


if __name__ == "__main__":
    for cells in map(int, sys.argv[1:] or (128, 256, 1024)):
        apart(run, cells)
