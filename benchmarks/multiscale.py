"""The main job beside CHOLMOD and pyMOR.

    python benchmarks/multiscale.py [global] [localized] [deterministic] [demo] [pymor]

Each of our cases runs in a process of its own, so that its peak memory and its compilation are its
own. Errors are against `reference/oscillatory.npz` in the folder that JAXMSUQ_SHARED names or,
without it, against CHOLMOD at 10 x 10 x 10 Gauss nodes, which takes a few minutes more.
"""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import reduced_basis
from peer import Cholmod, apart, moments, peak_gigabytes, relative_error, seconds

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
    bandwidths: tuple[float, float] = (np.nan, np.nan)
    """The bytes a second at which the fields read the basis, and at which a plain sum reads."""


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
    peak, read = peak_gigabytes(), sum(leaf.nbytes for leaf in jax.tree.leaves(model.basis.smooth))
    return Run(
        mean, std, offline, fields, probes, cold - offline, peak, (read / fields, bandwidth())
    )


def bandwidth() -> float:
    """The bytes a second at which all cores sum an array far larger than their cache."""
    array, total = jax.device_put(np.ones(2**26)), jax.jit(jax.numpy.sum)
    return array.nbytes / min(seconds(lambda: total(array)) for _ in range(20))


def run_demo() -> float:
    """The whole command in a new process, with nothing compiled beforehand."""
    cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxmsuq", "demo", "--output", f"{folder}/demo.png"]
        return seconds(lambda: subprocess.run(command, check=True, env=cold, capture_output=True))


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


def faster(ours: float, theirs: Any, gains: Any) -> str:
    """Beside the seconds of the peer's stages, with a process for each core and with one."""
    every, one = np.sum(np.divide(theirs, gains)) / ours, np.sum(theirs) / ours
    return f"{every:,.1f} times as fast as CHOLMOD on all cores, {one:,.1f} in one process"


def report(name: str, ours: Run, peer: Run, gains: np.ndarray, exact: Any) -> None:
    print(f"{name}: compilation {ours.compilation:.1f} s, peak {ours.gigabytes:.2f} GB")
    if name == "deterministic":
        offline, online = 216 * ours.offline / peer.offline, 216 * ours.fields / peer.fields
        print(f"  error {relative_error(ours.mean, exact):.1e}")
        print(f"  offline {ours.offline:.2f} s, the time of {offline:.1f} factorizations")
        print(f"  fields {1e3 * ours.fields:.1f} ms, the time of {online:.1f} back-substitutions")
        return
    report_errors(ours, exact)
    print(f"  offline {ours.offline:.2f} s: {faster(ours.offline, peer.offline, gains[0])}")
    for what, time in (("fields", ours.fields), ("100 probes", ours.probes)):
        print(f"  {what} {1e3 * time:.2f} ms: {faster(time, peer.fields, gains[1])}")
    read, most = np.divide(ours.bandwidths, 1e9)
    print(f"  fields read {read:.1f} GB/s of {most:.1f} GB/s: {read / most:.0%}")


def main(names: list[str]) -> None:
    problem = oscillatory_problem(CELLS)
    middle, sources = np.asarray(problem.coefficient([0.5] * 3)), wave_sources(problem.grid, 20)
    cholmod = Cholmod(middle)
    loads = np.array([cholmod.assembly.load(source) for source in sources]).T
    stored = Path(os.environ.get("JAXMSUQ_SHARED", ""), "reference/oscillatory.npz")
    exact = np.load(stored) if stored.is_file() else run_peer(cholmod, 10)._asdict()
    gains, peer = cholmod.gains, run_peer(cholmod, 6)
    print(f"CHOLMOD at 216 Gauss nodes; a process on each core gains {gains.round(2)}")
    report_errors(peer, exact)
    print(f"  factorizations {peer.offline:.1f} s ({cholmod.factorizing.name})")
    print(f"  back-substitutions {peer.fields:.2f} s ({cholmod.substituting.name})", flush=True)
    if "demo" in names:
        theirs, ours = (peer.offline, 216 * cholmod.solve_columns(loads)), run_demo()
        print(f"demo: {ours:.1f} s, CHOLMOD {sum(theirs):.1f} s: {faster(ours, theirs, gains)}")
    fine = cholmod.solve(middle, loads[:, 0])[0]
    for name in filter(names.__contains__, METHODS):
        run = apart(run_ours, name)
        report(name, run, peer, gains, fine if name == "deterministic" else exact)
        if name == "global" and "pymor" in names:
            errors = [relative_error(getattr(run, key), exact[key]) for key in ("mean", "std")]
            times = reduced_basis.run(cholmod, problem.coefficient, loads, exact, errors)
            offline, online = np.divide(times, (run.offline, run.fields))
            print(f"  we are {offline:.1f} times as fast offline, and {online:.0f} times online")


if __name__ == "__main__":
    main(sys.argv[1:] or [*METHODS, "demo", "pymor"])
