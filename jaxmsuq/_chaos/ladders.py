"""Sequences of ever finer rules in one variable, from which sparse grids are combined."""

import math
from typing import NamedTuple

import numpy as np

from .patterson import MOST_NODES, patterson_rule
from .recurrence import StandardRule, evaluate
from .variables import Uniform, Variable

RULES = ("gauss", "clenshaw-curtis", "patterson")


class Rung(NamedTuple):
    """The sizes of one rule of a sequence, known without computing it."""

    cost: int
    """The first level that uses it, less one."""
    nodes: int
    degrees: int
    """The number of polynomials whose products it integrates exactly."""


def check_rule(rule: str, variables: tuple[Variable, ...], level: int, name: str) -> None:
    """Raise unless `rule` exists for every variable, up to `level`, the argument `name`."""
    if not isinstance(rule, str) or rule not in RULES:
        raise ValueError(f"rule must be one of {', '.join(map(repr, RULES))}, got {rule!r}")
    for place, variable in enumerate(variables):
        if rule != "gauss" and not isinstance(variable, Uniform):
            raise ValueError(
                f"rule={rule!r} is for Uniform variables only, and variable {place} is "
                f"{type(variable).__name__}. rule='gauss' applies to every family."
            )
    highest = {"gauss": 1000, "clenshaw-curtis": 40, "patterson": 3 * (MOST_NODES + 1) // 4}[rule]
    if level > highest:
        raise ValueError(f"{name} must be at most {highest} for rule={rule!r}, got {level}")


def ladder(rule: str, variable: Variable, level: int) -> list[Rung]:
    """The distinct rules up to `level`. Each is exact to degree `2 * level - 1` at its levels.

    Gauss rules gain a node at each level, and Clenshaw-Curtis rules double. A Patterson rule is
    kept until it is no longer exact enough, which gives 1, 3, 3, 7, 7, 7, 15, ... nodes.
    """
    if rule == "gauss":
        return [Rung(k, k + 1, k + 1) for k in range(min(level, variable.max_points or level))]
    rungs = [Rung(0, 1, 1)]
    if rule == "clenshaw-curtis":
        return rungs + [Rung(k, 2**k + 1, 2 ** (k - 1) + 1) for k in range(1, level)]
    while rungs[-1].degrees < level:
        nodes = 2 * rungs[-1].nodes + 1
        rungs.append(Rung(rungs[-1].degrees, nodes, 3 * (nodes + 1) // 4))
    return rungs


def standard_rule(rule: str, variable: Variable, rung: Rung) -> StandardRule:
    """The nodes of a rung, and its map from values to coefficients."""
    if rule == "gauss" or rung.nodes == 1:
        return variable._standard_gauss(rung.nodes)
    nodes, weights = (patterson_rule if rule == "patterson" else clenshaw_curtis_rule)(rung.nodes)
    nodes = math.sqrt(3) * nodes
    return StandardRule(nodes, weights * evaluate(variable._recurrence(rung.degrees), nodes).T)


def node_names(rule: str, variable: Variable, rungs: list[Rung]) -> list[np.ndarray]:
    """A number for each node of each rung: the same for nodes that coincide, and 0 for the mean.

    They follow from the family and not from computed values, so tracing does not change them.
    """
    names = []
    for rung in rungs:
        place = np.arange(rung.nodes)
        if rule == "gauss":
            name = rung.nodes * (rung.nodes - 1) // 2 + place
        elif rule == "patterson":
            name = (place + 1) * ((rungs[-1].nodes + 1) // (rung.nodes + 1))
        else:
            name = place * ((rungs[-1].nodes - 1) // max(rung.nodes - 1, 1)) + 1
        names.append(np.where(variable._symmetric & (2 * place + 1 == rung.nodes), 0, name))
    return names


def clenshaw_curtis_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The extrema of a Chebyshev polynomial on [-1, 1], and weights that sum to 1.

    The weights are the cosine transform of the means of the Chebyshev polynomials.
    """
    gaps = size - 1
    means = np.zeros(size)
    means[::2] = 1 / (1 - np.arange(0, size, 2) ** 2)
    weights = 2 * np.fft.irfft(means, 2 * gaps)[:size]
    weights[[0, -1]] /= 2
    return np.sin(np.pi * (np.arange(size) / gaps - 0.5)), weights
