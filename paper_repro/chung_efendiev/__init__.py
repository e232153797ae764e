"""Chung, Efendiev, Leung and Zhang: the cluster-based generalized multiscale method."""

from .paper import Paper

__all__ = ["Paper"]
