"""Jagalur-Mohan, Sahni, Doostan and Oberai: the stochastic variational multiscale method."""

from .paper import Paper

__all__ = ["Paper"]
