"""Sources and their load vectors."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._chaos.variables import Variable
from .._checks import as_finite, as_floats, is_concrete, refuse_where
from .._fem import q1
from .._fem.fields import (
    FieldLike,
    active_nodes,
    as_points,
    checked_points,
    point_weights,
    sample_at_nodes,
)
from .._fem.grid import Grid, active_cells, cell_volume
from .._fem.system import mass_form
from .coefficients import Coefficient, field_shape
from .ensemble import ENSEMBLE_METHODS, Ensemble, holds_ensemble


@final
class PointSources(eqx.Module):
    """Wells: a total rate at each of some points. A positive rate injects.

    Args:
        points: Coordinates, of shape `(count, dimension)`. They need not be nodes.
        rates: One number for all, or one for each point.
    """

    points: Float[Array, "..."]
    rates: Float[Array, "..."]

    def __init__(self, points: ArrayLike | Sequence, rates: ArrayLike | Sequence[float]) -> None:
        self.points, self.rates = as_points(points), as_finite("rates", rates)


_Part = FieldLike | PointSources | Coefficient
SourceLike = _Part | Sequence[_Part]
RANDOM_SOURCE_METHODS = "Galerkin, Collocation and Sampling take random sources."
_ENSEMBLE_SOURCES = f"An Ensemble source needs an Ensemble coefficient, and {ENSEMBLE_METHODS}."
Source = tuple[Any, ...]
"""A checked source: the sum of numbers, node arrays, cell arrays, wells and random fields."""


def as_source(name: str, value: Any, grid: Grid) -> Source:
    """Sample functions and check shapes.

    A list or tuple that holds a function or `PointSources` is a sum. Any other is an array.
    """
    if isinstance(value, list | tuple) and any(
        callable(item) or isinstance(item, PointSources) for item in value
    ):
        return tuple(part for item in value for part in as_source(name, item, grid))
    if isinstance(value, Coefficient):
        _check_shape(name, field_shape(value), grid)
        return (value,)
    if isinstance(value, PointSources):
        return (_checked_wells(name, value, grid),)
    values = sample_at_nodes(name, value, grid) if callable(value) else as_floats(name, value)
    _check_shape(name, values.shape, grid)
    return (values,)


def is_random(source: Source) -> bool:
    return any(isinstance(part, Coefficient) for part in source)


def require_deterministic(name: str, source: Source, remedy: str) -> None:
    """Refuse a source that has a random part."""
    if is_random(source):
        if remedy == RANDOM_SOURCE_METHODS and holds_ensemble(source):
            remedy = _ENSEMBLE_SOURCES
        raise ValueError(f"{name} is random, and must be deterministic here. {remedy}")


def match_variables(source: Source, variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """The variables of a solve: the coefficient's or, if it has none, those of a random source."""
    if holds_ensemble(source):
        raise ValueError(f"source does not suit this model. {_ENSEMBLE_SOURCES}")
    for part in source:
        if isinstance(part, Coefficient):
            variables = variables or part.variables
            if not _same_variables(part.variables, variables):
                raise ValueError(
                    f"source must use the same {len(variables)} variables as the coefficient and "
                    f"its other parts, in the same order, got {len(part.variables)} that differ. "
                    "Give a field a term of zeros for each variable that it does not depend on."
                )
    return variables


def load_at(source: Source, grid: Grid, xi: Float[Array, " variables"]) -> Float[Array, "*nodes"]:
    """The load vector for one outcome."""
    return load_vector(tuple(p(xi) if isinstance(p, Coefficient) else p for p in source), grid)


def match_realizations(source: Source, coefficient: Ensemble) -> None:
    """Refuse a random source unless it has one value for each of the coefficient's realizations."""
    count = len(coefficient.weights)
    for part in filter(lambda part: isinstance(part, Coefficient), source):
        if not isinstance(part, Ensemble):
            raise ValueError(
                "the coefficient is an Ensemble, so a random source must be an Ensemble too, "
                f"got {type(part).__name__}"
            )
        if len(part.weights) != count:
            raise ValueError(
                f"source must have the coefficient's {count} realizations, got {len(part.weights)}"
            )
        if is_concrete(part.weights, coefficient.weights) and not (
            np.ptp(np.asarray(part.weights)) == 0 or np.allclose(part.weights, coefficient.weights)
        ):
            raise ValueError("source must have the coefficient's weights, or none")


def load_of_realization(
    source: Source, grid: Grid, index: Int[Array, ""]
) -> Float[Array, "*nodes"]:
    """The load vector for one realization."""
    parts = (part.realizations[index] if isinstance(part, Ensemble) else part for part in source)
    return load_vector(tuple(parts), grid)


def check_finite(name: str, source: Source, grid: Grid) -> None:
    """Name the place where a concrete source is NaN or infinite."""
    for part in source:
        if isinstance(part, PointSources) or not is_concrete(part, grid):
            continue
        if isinstance(part, Ensemble):
            for index, values in enumerate(np.asarray(part.realizations)):
                check_finite(f"realization {index} of {name}", (values,), grid)
            continue
        if isinstance(part, Coefficient):
            part = part([variable.mean for variable in part.variables])
        if (bad := ~np.isfinite(part)).any():
            on_cells = part.shape == grid.shape
            used = active_cells(grid) if on_cells else active_nodes(grid)
            bad = bad & np.asarray(used) if part.ndim and is_concrete(used) else bad
            refuse_where(bad, part, f"{name} must be finite", "cell" if on_cells else "node")


@jax.jit
def load_vector(source: Source, grid: Grid) -> Float[Array, "*nodes"]:
    """The integral of the source against each node's basis function."""
    return q1.add_up(_load_of_part(part, grid) for part in source)


def _load_of_part(part: Any, grid: Grid) -> Array:
    if isinstance(part, PointSources):
        nodes, weights = point_weights(grid, part.points.reshape(-1, grid.dimension))
        load = jnp.zeros(grid.node_shape).ravel()
        return load.at[nodes].add(weights * part.rates.reshape(-1, 1)).reshape(grid.node_shape)
    if part.shape == grid.node_shape:
        values = part if grid.active is None else jnp.where(active_nodes(grid), part, 0.0)
        return mass_form(grid)(values)
    cells = jnp.where(active_cells(grid), part, 0.0)
    return q1.spread(cells) * (cell_volume(grid) / 2**grid.dimension)


def _same_variables(first: tuple[Variable, ...], second: tuple[Variable, ...]) -> bool:
    structure: Any
    (ours, structure), (theirs, other) = jax.tree.flatten(first), jax.tree.flatten(second)
    pairs = zip(ours, theirs, strict=False)
    return structure == other and all(not is_concrete(p) or np.array_equal(*p) for p in pairs)


def _check_shape(name: str, shape: tuple[int, ...], grid: Grid) -> None:
    if shape not in ((), grid.node_shape, grid.shape):
        raise ValueError(
            f"{name} must be a number, a function, PointSources, a node array of shape "
            f"{grid.node_shape} or a cell array of shape {grid.shape}, got shape {shape}"
        )


def _checked_wells(name: str, wells: PointSources, grid: Grid) -> PointSources:
    points = checked_points(name, wells.points, grid)
    if wells.rates.size != 1 and wells.rates.shape != points.shape[:-1]:
        raise ValueError(
            f"the rates of {name} must be a number or have shape {points.shape[:-1]}, one for "
            f"each point, got shape {wells.rates.shape}"
        )
    return wells


def separate_wells(source: Source, grid: Grid) -> list[Source]:
    """The parts of a source, with each of its wells at unit rate as a part of its own."""
    parts: list[Source] = []
    for part in source:
        if isinstance(part, PointSources):
            points = part.points.reshape(-1, 1, grid.dimension)
            parts += [(PointSources(point, 1.0),) for point in points]
        else:
            parts.append((part,))
    return parts
