"""Uncertainty quantification for multiscale PDEs with random coefficients."""

from ._errors import AccuracyWarning, ConvergenceError
from ._fem.grid import Grid

__all__ = ["AccuracyWarning", "ConvergenceError", "Grid"]
