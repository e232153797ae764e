"""The stochastic Galerkin method on the fine grid.

Béreš and Domesová, *The stochastic Galerkin method for Darcy flow problem with log-normal random
field coefficients*. Equation numbers in this package are that paper's. Unknowns are node arrays
with the polynomial along a last axis.

The `transport` files solve advection-diffusion, for `Galerkin` and for `VariationalMultiscale`,
which adds terms to the same system.
"""
