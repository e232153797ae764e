"""Writes the small stored files that every later release must open, with their answers.

    python tests/files/stored_files.py [--replace]

It adds what the folder of the current format version lacks, and changes nothing that is there.
`--replace` writes that folder anew, which is right only while no release has that version.
"""

import argparse
import functools
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxmsuq as mq
from jaxmsuq._files.storing.kinds import KINDS
from jaxmsuq._files.storing.records import field_names
from jaxmsuq._files.storing.versions import VERSION

STORED = Path(__file__).parent / "stored"
SOURCE = 1.5
"""What each stored model is asked. The recorded answers depend on it."""


def rod(kind=mq.Affine, variables=None):
    terms = 0.3 * np.cos(np.outer([1.0, 2.0], np.arange(6)))
    variables = variables or [mq.Uniform(-1, 1)] * 2
    return mq.Diffusion(mq.Grid(6), kind(1.0, terms, variables))


def parametric(base, terms, variables):
    return mq.Parametric(lambda xi: base + jnp.sin(xi @ terms), variables)


def plate():
    active = np.arange(6).reshape(3, 2) > 0
    grid = mq.Grid((3, 2), size=(3.0, 1.0), origin=(-1.0, 2.0), active=active)
    boundary = [mq.Dirichlet(1.0, "x-"), mq.Robin(2.0, 0.5, "x+"), mq.Neumann(0.3, "y+")]
    return mq.Diffusion(grid, 1.0 + np.arange(6).reshape(3, 2), boundary, (1.0, 0.5))


def reservoir():
    """Unequal elements, a well and boundary data, so that the layout of tiles is pinned down."""
    terms = 0.3 * np.cos(np.arange(20.0)).reshape(1, 5, 4)
    coefficient = mq.Affine(1.0, terms, [mq.Uniform(-1, 1)])
    problem = mq.Diffusion(mq.Grid((5, 4)), coefficient, [mq.Dirichlet(1.0, "x-")])
    return mq.prepare(problem, mq.Multiscale((2, 1), sources=[mq.PointSources([[0.7, 0.4]], 1.0)]))


def stream(velocity):
    return mq.AdvectionDiffusion(mq.Grid(6), 0.2, velocity)


def stack():
    realizations = np.exp(np.cos(np.outer([1.0, 2.0, 3.0], np.arange(6))))
    return mq.Diffusion(mq.Grid(6), mq.Ensemble(realizations, [1, 2, 1]), [mq.Dirichlet(1.0, "x-")])


def other_values():
    families = [mq.Beta(2, 3), mq.Gamma(2, 1), mq.Poisson(2), mq.Binomial(4, 0.5)]
    families += [mq.NegativeBinomial(3, 0.5), mq.Hypergeometric(4, 3, 2), mq.Empirical([1, 2, 4])]
    problems, wells = [plate(), rod(mq.LogAffine)], mq.PointSources([[0.5, 0.5]], 2.0)
    return {"variables": families, "problems": problems, "others": (wells, None, True, 0.5, "é")}


RECIPES = {
    "direct": lambda: mq.prepare(plate()).observe(mq.Flux("x+")),
    "direct-corners": lambda: mq.prepare(mq.Diffusion(mq.Grid((8, 8)), 1.0 + np.eye(8))),
    "galerkin": lambda: mq.prepare(rod(mq.LogAffine, [mq.Normal()] * 2), mq.Galerkin(1)),
    "galerkin-affine": lambda: mq.prepare(rod(), mq.Galerkin(1)),
    "collocation": lambda: mq.prepare(rod(), mq.Collocation(points=2)).observe(mq.Integral()),
    "collocation-parametric": lambda: mq.prepare(rod(parametric), mq.Collocation(level=2)),
    "sampling": lambda: mq.prepare(rod(), mq.Sampling(8, jax.random.key(3))),
    "multiscale": reservoir,
    "multiscale-local": lambda: mq.prepare(rod(), mq.Multiscale(3, layers=1, order=1)),
    "multiscale-anchored": lambda: mq.prepare(rod(), mq.Multiscale(3, 1, order=1, local=True)),
    "multiscale-nodal": lambda: mq.prepare(rod(), mq.Multiscale(3, order=1, constrained=1)),
    "multiscale-probe": lambda: made("multiscale").observe(mq.Probe([[0.3, 0.6], [0.9, 0.1]])),
    "advection": lambda: mq.prepare(stream(1.0)),
    "variational": lambda: mq.prepare(stream(rod().coefficient), mq.VariationalMultiscale(1)),
    "every-realization": lambda: mq.prepare(stack(), mq.Sampling()),
    "cluster": lambda: mq.prepare(stack(), mq.ClusterMultiscale(2, 2, 1, jax.random.key(0))),
    "ensemble-solution": lambda: made("every-realization")(SOURCE),
    "expansion": lambda: made("galerkin")(SOURCE),
    "sampled-solution": lambda: made("sampling")(SOURCE),
    "other-values": other_values,
}
"""One line for each kind of model and solution. Keep the problems tiny."""


@functools.cache
def made(name):
    return RECIPES[name]()


def answers(value):
    """What a model answers, what a solution holds, or else every number."""
    value = value(SOURCE) if isinstance(value, mq.Model) else value
    if isinstance(value, mq.Solution):
        return {"mean": np.asarray(value.mean).tolist(), "std": np.asarray(value.std).tolist()}
    numbers = [np.ravel(leaf) for leaf in jax.tree.leaves(value) if not isinstance(leaf, str)]
    return {"numbers": np.concatenate(numbers).tolist()}


def current_fields():
    return {key: sorted(field_names(kind)) for key, kind in KINDS.items()}


def record_fields(path):
    recorded, current = json.loads(path.read_text()) if path.exists() else {}, current_fields()
    if changed := [key for key in recorded if current.get(key) != recorded[key]]:
        raise SystemExit(f"The fields of {changed} changed. See storing/versions.py, or --replace.")
    rows = (f" {json.dumps(key)}: {json.dumps(names)}" for key, names in sorted(current.items()))
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replace", action="store_true")
    folder = STORED / f"v{VERSION}"
    if parser.parse_args().replace and folder.exists():
        shutil.rmtree(folder)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    folder.mkdir(parents=True, exist_ok=True)
    record_fields(folder / "fields.json")
    for name in RECIPES:
        if not (path := folder / f"{name}.jmq").exists():
            expected = json.dumps(answers(made(name)))
            mq.save(path, made(name))
            path.with_suffix(".json").write_text(expected + "\n")
            print(f"wrote {path.name}, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
