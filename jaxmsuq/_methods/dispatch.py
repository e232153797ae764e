"""Running a method on a problem that it suits."""

import jax

from .._checks import shown
from .._linalg.threads import one_blas_thread
from .._problem.advection import AdvectionDiffusion, warn_unless_resolved
from .._problem.diffusion import Diffusion
from .._problem.ensemble import ENSEMBLE_METHODS, Ensemble
from .._problem.model import Method, Model
from .._problem.problems import Problem
from .direct import Direct

_METHODS = {
    Diffusion: "Multiscale, Galerkin, Collocation or Sampling",
    AdvectionDiffusion: "VariationalMultiscale, Galerkin, Collocation or Sampling",
}
"""What to suggest for each kind of problem."""


def build_model(problem: Problem, method: Method | None) -> Model:
    """The offline stage."""
    _check_pairing(problem, method)
    if isinstance(problem, AdvectionDiffusion) and not (method and method._stabilized):
        warn_unless_resolved(problem)
    with one_blas_thread():
        return jax.block_until_ready((method or Direct())._prepare(problem))


def _check_pairing(problem: Problem, method: Method | None) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a Diffusion or an AdvectionDiffusion, got {shown(problem)}"
        )
    if not isinstance(method, Method | None):
        raise ValueError(f"method must be a method such as Multiscale(...), got {shown(method)}")
    kind, suited = type(problem).__name__, _METHODS[type(problem)]
    if isinstance(problem.coefficient, Ensemble) and not (method and method._takes_ensembles):
        lack = "a method is needed" if method is None else f"{type(method).__name__} does not apply"
        raise ValueError(f"the coefficient is an Ensemble, so {lack}. Use {ENSEMBLE_METHODS}.")
    if method is not None and not isinstance(problem, method._solves):
        raise ValueError(f"{type(method).__name__} does not solve {kind}: use {suited}")
    if method is None and isinstance(problem, AdvectionDiffusion) and problem.coefficient.variables:
        raise ValueError(f"the diffusivity or velocity is random, so a method is needed: {suited}")
