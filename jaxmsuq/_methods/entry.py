"""The two verbs that run a method."""

import jax

from .._linalg.threads import one_blas_thread
from .._problem.diffusion import Diffusion
from .._problem.ensemble import check_method
from .._problem.model import Method, Model
from .._problem.solution import Solution
from .._problem.sources import SourceLike
from .direct import Direct


def prepare(problem: Diffusion, method: Method | None = None) -> Model:
    """The offline stage: all the work that does not depend on the source.

    It can run under `jit`, `vmap` and `grad` when the method's sizes are fixed.

    Args:
        problem: The problem.
        method: How to solve it, such as `Multiscale`. A deterministic problem needs none, and is
            then factorized on the fine grid.
    """
    if not isinstance(problem, Diffusion):
        raise ValueError(f"problem must be a Diffusion, got {problem!r}")
    if not isinstance(method, Method | None):
        raise ValueError(f"method must be a method such as Multiscale(...), got {method!r}")
    check_method(problem, method)
    with one_blas_thread():
        return jax.block_until_ready((method or Direct())._prepare(problem))


def solve(problem: Diffusion, source: SourceLike = 0.0, method: Method | None = None) -> Solution:
    """Both stages at once: `prepare(problem, method)(source)`."""
    return prepare(problem, method)(source)
