# Every public name. `__init__.py` imports each from here when it is first used.

from . import inverse, plot
from ._chaos.families import (
    Beta,
    Binomial,
    Empirical,
    Gamma,
    Hypergeometric,
    NegativeBinomial,
    Poisson,
)
from ._chaos.fields.karhunen_loeve import karhunen_loeve
from ._chaos.fields.matern import Matern
from ._chaos.indices import IndexSet
from ._chaos.variables import Normal, Uniform
from ._entry import prepare, solve
from ._errors import AccuracyWarning, ConvergenceError
from ._fem.conditions import Dirichlet, Neumann, Robin
from ._fem.grid import Grid
from ._files.exporting.export import export
from ._files.reading.field import read_field
from ._files.storing.store import load, save
from ._methods.cluster.method import ClusterMultiscale
from ._methods.collocation import Collocation
from ._methods.galerkin.method import Galerkin
from ._methods.galerkin.variational import VariationalMultiscale
from ._methods.green.operators import GreensFunction
from ._methods.multiscale.accuracy.bound import error_bound, refine
from ._methods.multiscale.accuracy.estimate import error_estimator
from ._methods.multiscale.inspection import basis_function
from ._methods.multiscale.method import Multiscale
from ._methods.sampling.method import Sampling
from ._problem.advection import AdvectionDiffusion
from ._problem.coefficients import Affine, LogAffine, Parametric
from ._problem.diffusion import Diffusion
from ._problem.ensemble import Ensemble
from ._problem.ensemble_solution import ensemble_errors
from ._problem.model import Model
from ._problem.quantities import Flux, Integral, Probe
from ._problem.solution import Solution
from ._problem.sources import PointSources

__all__ = [
    "AccuracyWarning",
    "AdvectionDiffusion",
    "Affine",
    "Beta",
    "Binomial",
    "ClusterMultiscale",
    "Collocation",
    "ConvergenceError",
    "Diffusion",
    "Dirichlet",
    "Empirical",
    "Ensemble",
    "Flux",
    "Galerkin",
    "Gamma",
    "GreensFunction",
    "Grid",
    "Hypergeometric",
    "IndexSet",
    "Integral",
    "LogAffine",
    "Matern",
    "Model",
    "Multiscale",
    "NegativeBinomial",
    "Neumann",
    "Normal",
    "Parametric",
    "PointSources",
    "Poisson",
    "Probe",
    "Robin",
    "Sampling",
    "Solution",
    "Uniform",
    "VariationalMultiscale",
    "basis_function",
    "ensemble_errors",
    "error_bound",
    "error_estimator",
    "export",
    "inverse",
    "karhunen_loeve",
    "load",
    "plot",
    "prepare",
    "read_field",
    "refine",
    "save",
    "solve",
]
