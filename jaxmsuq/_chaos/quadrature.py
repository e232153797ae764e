"""Tensor-product Gauss rules."""

import math
from collections.abc import Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .arrays import AnyArray, namespace
from .indices import as_counts, count_tensor, digits, require_fit
from .variables import Variable, as_variables


@final
class Rule(eqx.Module):
    """Approximates `E[f]` by `weights @ f(nodes)`. The nodes are in the variables' own units."""

    nodes: Float[AnyArray, "count variables"]
    weights: Float[AnyArray, " count"]


def tensor_gauss(variables: Sequence[Variable], points: int | Sequence[int]) -> Rule:
    """The product of Gauss rules, with the last variable running fastest.

    A variable with fewer outcomes than `points` gets one node for each, which is exact.
    """
    variables = as_variables("variables", variables)
    sizes = rule_sizes(variables, points)
    job = f"The tensor rule of {count_tensor(sizes, max(sizes)):,.0f} nodes"
    floats_per_node = 3 * len(sizes) + 2
    require_fit(lambda n: floats_per_node * count_tensor(sizes, n), max(sizes), job, "points={}")
    columns, weights = [], np.ones(math.prod(sizes))
    places = digits(np.arange(len(weights)), sizes)
    for variable, size, place in zip(variables, sizes, places, strict=True):
        nodes, factors = variable.gauss(size)
        columns.append(nodes[place])
        weights = weights * factors[place]
    return Rule(namespace(columns).stack(columns, axis=1), weights)


def rule_sizes(variables: Sequence[Variable], points: int | Sequence[int]) -> list[int]:
    """The points of each variable: as asked, but no more than it has outcomes."""
    asked = as_counts("points", points, len(variables), least=1)
    return [min(size, v.max_points or size) for v, size in zip(variables, asked, strict=True)]
