"""Learning parameters from data: fits, their uncertainty, and sensitivity maps."""

from ._fit import Fit, History, fit
from ._laplace import Laplace, laplace
from ._parameters import Parameter
from ._sensitivity import sensitivity

__all__ = ["Fit", "History", "Laplace", "Parameter", "fit", "laplace", "sensitivity"]
