"""The two verbs that run a method."""

import contextlib

import jax
from jax.sharding import Mesh

from ._checks import runs_eagerly
from ._files.checkpoints import Checkpoints
from ._files.paths import PathLike
from ._linalg.devices import flat_mesh, replicate
from ._linalg.resuming import recording
from ._methods.dispatch import build_model
from ._problem.model import Method, Model
from ._problem.problems import Problem
from ._problem.solution import Solution
from ._problem.sources import SourceLike


def prepare(
    problem: Problem,
    method: Method | None = None,
    *,
    mesh: Mesh | None = None,
    checkpoint: PathLike | None = None,
) -> Model:
    """The offline stage: all the work that does not depend on the source.

    It can run under `jit`, `vmap` and `grad` when the method's sizes are fixed, and the last two
    arguments are left out.

    Args:
        problem: The problem.
        method: How to solve it, such as `Multiscale`. A deterministic problem needs none, and is
            then factorized on the fine grid.
        mesh: Devices that share the patches, nodes, samples and realizations, here and in the
            model's calls. Each holds the whole model.
        checkpoint: A folder in which to keep finished steps. After an interruption, the same call
            resumes from them.
    """
    if (mesh is not None or checkpoint is not None) and not runs_eagerly(problem, method):
        raise ValueError("mesh and checkpoint need prepare to run outside jit, vmap and grad")
    if checkpoint is not None and mesh is not None and flat_mesh(mesh).is_multi_process:
        raise ValueError("checkpoint needs a mesh whose devices all belong to this process")
    with contextlib.nullcontext() if checkpoint is None else recording(Checkpoints(checkpoint)):
        if mesh is None:
            return build_model(problem, method)
        with jax.set_mesh(devices := flat_mesh(mesh)):
            return replicate(build_model(problem, method), devices)


def solve(problem: Problem, source: SourceLike = 0.0, method: Method | None = None) -> Solution:
    """Both stages at once: `prepare(problem, method)(source)`."""
    return prepare(problem, method)(source)
