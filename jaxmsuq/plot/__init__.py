"""Plots. Each draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from ._charts import distribution, sobol
from ._maps import basis_function, clusters, field, statistics

__all__ = ["basis_function", "clusters", "distribution", "field", "sobol", "statistics"]
