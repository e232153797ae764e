"""The main job beside CHOLMOD.

    python benchmarks/multiscale.py [global] [localized] [deterministic]

Each of our cases runs in a process of its own, so that its peak memory and its compilation are its
own. Errors are against `reference/oscillatory.npz` in the folder that JAXMSUQ_SHARED names or,
without it, against CHOLMOD at 10 x 10 x 10 Gauss nodes, which takes a few minutes more.
"""

import itertools
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from peer import Cholmod, apart, peak_gigabytes, relative_error, seconds

import jaxmsuq as mq
from jaxmsuq._cli.demo import oscillatory_problem, wave_sources

jax.config.update("jax_enable_x64", True)

CELLS = 256
METHODS = {
    "global": mq.Multiscale((8, 8)),
    "localized": mq.Multiscale((16, 16), layers=2),
    "deterministic": mq.Multiscale((16, 16), layers=2),
}


class Run(NamedTuple):
    """Moments for the source of the paper's Figure 4, and times in seconds."""

    mean: np.ndarray
    std: np.ndarray
    offline: float
    fields: float
    probes: float = np.nan
    compilation: float = np.nan
    gigabytes: float = np.nan


@jax.jit
def moments(model: mq.Model, source: jax.Array) -> tuple[jax.Array, jax.Array]:
    solution = model(source)
    return solution.mean, solution.std


def run_ours(name: str) -> Run:
    problem = oscillatory_problem(CELLS)
    if name == "deterministic":
        problem = mq.Diffusion(problem.grid, problem.coefficient([0.5] * 3))
    source = jax.device_put(wave_sources(problem.grid, 1)[0])
    models: list[mq.Model] = []

    def prepare() -> None:
        models.clear()
        models.append(mq.prepare(problem, METHODS[name]))

    cold, offline = seconds(prepare), seconds(prepare, 1 if name == "localized" else 3)
    model = models[0]
    sensors = model.observe(mq.Probe(np.random.default_rng(0).random((100, 2))))
    mean, std = map(np.asarray, moments(model, source))
    jax.block_until_ready(moments(sensors, source))
    fields, probes = (seconds(lambda m=m: moments(m, source), 200) for m in (model, sensors))
    return Run(mean, std, offline, fields, probes, cold - offline, peak_gigabytes())


def run_peer(peer: Cholmod, points: int) -> Run:
    """Collocation on a tensor Gauss rule, timed by its factorizations and back-substitutions."""
    problem = oscillatory_problem(CELLS)
    source = wave_sources(problem.grid, 1)[0]
    nodes, weights = np.polynomial.legendre.leggauss(points)
    first, second, offline, online = 0.0, 0.0, 0.0, 0.0
    for index in map(list, itertools.product(range(points), repeat=3)):
        cells = np.asarray(problem.coefficient((nodes[index] + 1) / 2))
        values, factorization, substitution = peer.solve(cells, peer.assembly.load(source))
        weight = np.prod(weights[index] / 2)
        first, second = first + weight * values, second + weight * values**2
        offline, online = offline + factorization, online + substitution
    return Run(np.asarray(first), np.sqrt(np.maximum(second - first**2, 0)), offline, online)


def report_errors(run: Run, exact: Any) -> None:
    mean, std = relative_error(run.mean, exact["mean"]), relative_error(run.std, exact["std"])
    print(f"  errors: mean {mean:.1e}, std {std:.1e}")


def report(name: str, ours: Run, peer: Run, exact: Any) -> None:
    print(f"{name}: compilation {ours.compilation:.1f} s, peak {ours.gigabytes:.2f} GB")
    if name == "deterministic":
        offline, online = 216 * ours.offline / peer.offline, 216 * ours.fields / peer.fields
        print(f"  error {relative_error(ours.mean, exact):.1e}")
        print(f"  offline {ours.offline:.2f} s, the time of {offline:.1f} factorizations")
        print(f"  fields {1e3 * ours.fields:.1f} ms, the time of {online:.1f} back-substitutions")
        return
    report_errors(ours, exact)
    print(f"  offline {ours.offline:.2f} s, {peer.offline / ours.offline:.1f} times faster")
    for what, time in (("fields", ours.fields), ("100 probes", ours.probes)):
        print(f"  {what} {1e3 * time:.2f} ms, {peer.fields / time:,.0f} times faster")


def main(names: list[str]) -> None:
    runs = {name: apart(run_ours, name) for name in names}
    problem = oscillatory_problem(CELLS)
    middle = np.asarray(problem.coefficient([0.5] * 3))
    cholmod = Cholmod(middle)
    peer = run_peer(cholmod, 6)
    stored = Path(os.environ.get("JAXMSUQ_SHARED", ""), "reference/oscillatory.npz")
    exact = np.load(stored) if stored.is_file() else run_peer(cholmod, 10)._asdict()
    print("CHOLMOD at 216 Gauss nodes")
    report_errors(peer, exact)
    print(f"  factorizations {peer.offline:.1f} s ({cholmod.factorizing.name})")
    print(f"  back-substitutions {peer.fields:.2f} s ({cholmod.substituting.name})")
    fine = cholmod.solve(middle, cholmod.assembly.load(wave_sources(problem.grid, 1)[0]))[0]
    for name, run in runs.items():
        report(name, run, peer, fine if name == "deterministic" else exact)


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
