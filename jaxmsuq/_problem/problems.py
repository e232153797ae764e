"""What the methods need from either kind of problem."""

import numpy as np

from .._checks import as_floats
from .._fem.system import Discretization, choose_coarsening
from .advection import AdvectionDiffusion
from .coefficients import Coefficient
from .diffusion import Diffusion

Problem = Diffusion | AdvectionDiffusion


def discretize(problem: Problem) -> Discretization:
    """All of the problem but its coefficient."""
    if isinstance(problem, Diffusion):
        coarsening = choose_coarsening(problem.grid, problem.anisotropy)
        return Discretization(
            problem.grid, problem.boundary, problem.anisotropy, coarsening=coarsening
        )
    isotropic = as_floats("anisotropy", np.ones(()))
    return Discretization(problem.grid, problem.boundary, isotropic, advective=True)


def positive_field(problem: Problem) -> tuple[str, Coefficient]:
    """The field that must be positive at every outcome, and the name by which the user gave it."""
    if isinstance(problem, Diffusion):
        return "coefficient", problem.coefficient
    return "diffusivity", problem.diffusivity
