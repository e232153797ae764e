"""Hou, Ma and Zhang: a multiscale stochastic basis by energy minimization."""

from .paper import Paper

__all__ = ["Paper"]
