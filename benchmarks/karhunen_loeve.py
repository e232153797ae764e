"""Time, peak memory and accuracy of `karhunen_loeve` with its default basis.

    python benchmarks/karhunen_loeve.py [CASE ...]

Each case runs in a process of its own, whose peak memory includes Python, JAX and the compiler.
The error is the largest relative one in an eigenvalue, against a basis 1.5 times as large along
each axis, which is computed after the memory has been read.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmsuq import Grid, Matern, karhunen_loeve

jax.config.update("jax_enable_x64", True)


def exponential(x: Float[Array, " dimension"], y: Float[Array, " dimension"]) -> Float[Array, ""]:
    return jnp.exp(-jnp.linalg.norm(x - y) / 0.1)


def cases() -> dict[str, tuple[Grid, Any]]:
    return {
        "line": (Grid(4096), Matern(1.0, 0.1)),
        "square": (Grid((256, 256)), Matern(1.0, 0.1)),
        "short": (Grid((256, 256)), Matern(1.0, 0.002, smoothness=1.0)),
        "thin": (Grid((2048, 32), size=(100.0, 1.0)), Matern(1.0, 0.5)),
        "function": (Grid((256, 256)), exponential),
        "cube": (Grid((64, 64, 64)), Matern(1.0, 0.1)),
    }


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(name: str, modes: int) -> str:
    grid, covariance = cases()[name]

    def run() -> tuple[float, np.ndarray, tuple[int, ...]]:
        start = time.perf_counter()
        found = jax.block_until_ready(karhunen_loeve(grid, covariance, modes))
        return time.perf_counter() - start, np.asarray(found.eigenvalues), found.basis_size

    first, eigenvalues, sizes = run()
    later = min(run()[0] for _ in range(2))
    peak = peak_bytes()
    larger = [3 * size // 2 for size in sizes]
    reference = karhunen_loeve(grid, covariance, modes, basis_size=larger, stationary=True)
    error = np.max(np.abs(eigenvalues / np.asarray(reference.eigenvalues) - 1))
    return f"{name:9} {sizes!s:13} {first - later:9.1f} {later:7.3f} {peak / 1e9:8.2f} {error:7.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark karhunen_loeve.")
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(cases()))
    parser.add_argument("--modes", type=int, default=100)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(cases()):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    print("case      basis_size    compile/s   run/s  peak/GB   error")
    for name in arguments.names or cases():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, name, arguments.modes).result(), flush=True)


if __name__ == "__main__":
    main()
