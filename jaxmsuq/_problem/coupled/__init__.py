"""The stochastic Galerkin matrix of a coefficient, which several methods apply."""
