"""Refusing a coefficient that can be NaN, zero or negative in an active cell.

These checks need concrete values. Under a transformation such a coefficient makes the solve fail.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_concrete, refuse_where
from .._fem.grid import Grid, active_cells
from .._linalg.batching import map_in_batches
from .coefficients import Affine, Coefficient, Constant, Linear, LogAffine
from .ensemble import Ensemble

_MOST_CORNERS = 256


def check_support(name: str, field: Coefficient, grid: Grid) -> None:
    """Check `field` wherever its variables are bounded, with unbounded ones at their means.

    That is exact for `Affine` and `LogAffine`. A `Parametric` field is checked at the mean and at
    corners of the support. Methods check the outcomes they reach with `check_reached`.
    """
    if not is_concrete(field, grid):
        return
    if isinstance(field, Constant):
        _refuse_unless_positive(name, np.asarray(field.values), grid)
        return
    if isinstance(field, Ensemble):
        for index, values in enumerate(np.asarray(field.realizations)):
            _refuse_unless_positive(f"realization {index} of {name}", values, grid)
        return
    means = np.array([variable.mean for variable in field.variables], float)
    ends = np.array([variable.support for variable in field.variables], float)
    ends = np.where(np.isfinite(ends), ends, means[:, None])
    if isinstance(field, Linear):
        terms = {f"term {m}": term for m, term in enumerate(np.asarray(field.terms))}
        for part, values in {"the base": np.asarray(field.base), **terms}.items():
            bad = ~np.isfinite(values) & _active(grid)
            refuse_where(bad, values, f"{part} of {name} must be finite", "cell")
        outcomes = _lowest_corner(field, ends, grid) if isinstance(field, Affine) else means[None]
    else:
        outcomes = np.concatenate([means[None], _corners(ends)])
    _check_outcomes(name, field, grid, outcomes)


def spoil_unless_positive(field: Coefficient, grid: Grid) -> Coefficient:
    """For a traced `Affine` field, what `check_support` does: NaN unless it stays positive."""
    if not isinstance(field, Affine) or is_concrete(field, grid):
        return field
    ends = jnp.array([[*v.support, v.mean] for v in field.variables], float)
    ends = jnp.where(jnp.isfinite(ends), ends, ends[:, 2:]).reshape(-1, 3, *(1,) * grid.dimension)
    lowest = field.base + (ends * field.terms[:, None]).min(axis=1).sum(axis=0)
    sound = ((lowest > 0) | ~active_cells(grid)).all()
    return Affine(field.base * jnp.where(sound, 1.0, jnp.nan), field.terms, field.variables)


def check_reached(name: str, field: Coefficient, grid: Grid, nodes: Array | np.ndarray) -> None:
    """Check `field` at the outcomes that a method uses, unless `check_support` covered them."""
    if is_concrete(field) and not is_surely_positive(field):
        _check_outcomes(name, field, grid, nodes)


def is_surely_positive(field: Coefficient) -> bool:
    """Whether `check_support` covers every outcome of a concrete field."""
    if isinstance(field, Affine):
        return bool(np.isfinite([variable.support for variable in field.variables]).all())
    return isinstance(field, Constant | LogAffine | Ensemble)


def _check_outcomes(name: str, field: Coefficient, grid: Grid, nodes: Array | np.ndarray) -> None:
    """Check `field` at each row of `nodes`, and name the least unusual outcome that fails."""
    if not is_concrete(field, grid, nodes):
        return
    sound = _positive_at(field, grid, nodes)
    if is_concrete(sound) and not np.all(sound):
        failing = np.asarray(nodes)[~np.asarray(sound)]
        means, stds = np.array([(v.mean, v.std) for v in field.variables], float).T
        xi = failing[np.linalg.norm((failing - means) / stds, axis=1).argmin()]
        unbounded = not np.isfinite([variable.support for variable in field.variables]).all()
        advice = ". Unbounded variables reach that far; LogAffine stays positive." * unbounded
        where = f" for xi = {np.round(xi, 6).tolist()}"
        _refuse_unless_positive(name, np.asarray(field(xi)), grid, where, advice)


@jax.jit
def _positive_at(field: Coefficient, grid: Grid, nodes: Float[Array, "nodes variables"]) -> Array:
    def positive(xi: Array) -> Array:
        values = field(xi)
        return (((values > 0) & jnp.isfinite(values)) | ~active_cells(grid)).all()

    return map_in_batches(positive, nodes, 2 * math.prod(grid.shape))


def _refuse_unless_positive(
    name: str, values: np.ndarray, grid: Grid, where: str = "", advice: str = ""
) -> None:
    bad = ~((values > 0) & np.isfinite(values)) & _active(grid)
    claim = f"{name} must be positive and finite in every active cell{where}"
    refuse_where(bad, values, claim, "cell", advice)


def _active(grid: Grid) -> np.ndarray:
    return np.ones(grid.shape, bool) if grid.active is None else np.asarray(grid.active)


def _lowest_corner(field: Affine, ends: np.ndarray, grid: Grid) -> np.ndarray:
    """The corner of the support at which an affine field takes its lowest value."""
    terms = np.asarray(field.terms).reshape(len(ends), -1)
    corners = np.where(terms > 0, ends[:, :1], ends[:, 1:])
    lowest = np.asarray(field.base).ravel() + (corners * terms).sum(axis=0)
    return corners[None, :, np.where(_active(grid).ravel(), lowest, np.inf).argmin()]


def _corners(ends: np.ndarray) -> np.ndarray:
    """All corners of the support or, if there are many, the ends of its diagonal and a sample."""
    count = len(ends)
    if 2**count <= _MOST_CORNERS:
        return np.unique(list(itertools.product(*ends)), axis=0)
    sides = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, count))
    return np.concatenate([ends.T, ends[np.arange(count), sides]])
