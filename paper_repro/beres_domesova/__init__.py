"""Béreš and Domesová: log-normal Darcy flow by the stochastic Galerkin method."""

from .paper import Paper

__all__ = ["Paper"]
