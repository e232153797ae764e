"""Uncertainty quantification for multiscale PDEs with random coefficients."""

from ._chaos.variables import Normal, Uniform
from ._errors import AccuracyWarning, ConvergenceError
from ._fem.conditions import Dirichlet, Neumann, Robin
from ._fem.grid import Grid
from ._methods.entry import prepare, solve
from ._methods.multiscale.method import Multiscale
from ._problem.coefficients import Affine, LogAffine, Parametric
from ._problem.diffusion import Diffusion
from ._problem.model import Model
from ._problem.quantities import Flux, Integral, Probe
from ._problem.solution import Solution
from ._problem.sources import PointSources

__all__ = [
    "AccuracyWarning",
    "Affine",
    "ConvergenceError",
    "Diffusion",
    "Dirichlet",
    "Flux",
    "Grid",
    "Integral",
    "LogAffine",
    "Model",
    "Multiscale",
    "Neumann",
    "Normal",
    "Parametric",
    "PointSources",
    "Probe",
    "Robin",
    "Solution",
    "Uniform",
    "prepare",
    "solve",
]
