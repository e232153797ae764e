"""A few sources that stand in for all, their fine-grid solutions, and the check of localization."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._errors import AccuracyWarning, ConvergenceError
from ..._fem.partition import prolong
from ..._fem.system import SINGULAR, System, factorize_cells, mass_form
from .global_basis import particular_solutions
from .local_basis import LocalBasis
from .setting import Setting

HAT_TRIALS = 4
_LISTED_TRIALS = 3
_LOCALIZATION_WARNING = 0.05
_SPREADS = 3.0
_STEADY = 1e-5
"""Errors are measured against at least this share of a solution, which keeps clear of rounding."""

cells_at = jax.jit(lambda coefficient, xi: coefficient(xi))


class TrialSources(NamedTuple):
    """White noise on the coarse grid, the boundary data, and a few blends of the listed loads."""

    hats: Float[np.ndarray, "*coarse_nodes trials"]
    blends: Float[np.ndarray, "trials particular"]


def trial_sources(setting: Setting, hat_trials: int = HAT_TRIALS) -> TrialSources:
    random, count = np.random.default_rng(0), len(setting.listed)
    hats = random.normal(size=(*setting.partition.node_shape, hat_trials))
    listed = (
        np.eye(count) if count <= _LISTED_TRIALS else random.normal(size=(_LISTED_TRIALS, count))
    )
    sizes = abs(np.asarray(setting.listed)).sum(axis=tuple(range(1, hats.ndim)))
    lifts = setting.particulars - count
    blends = np.eye(lifts + len(listed), setting.particulars)
    blends[lifts:, lifts:] = listed / np.where(sizes > 0, sizes, 1.0)
    return TrialSources(hats, blends)


def yardsticks(variance: np.ndarray, mean_square: np.ndarray) -> Float[np.ndarray, " trials"]:
    """What each trial's error is measured against, given two integrals over the grid.

    That is the L2 norm of the solution, but at most a few times that of its standard deviation, so
    that a small spread is still found accurately.
    """
    size = np.maximum(mean_square, np.finfo(float).tiny ** 0.5)
    return np.sqrt(np.clip(_SPREADS**2 * variance, _STEADY**2 * size, size))


@jax.jit
def solve_trials(setting: Setting, system: System, sources: TrialSources) -> tuple[Array, Array]:
    """The particular solutions, and the trial solutions, with those of the hats last."""
    grid = setting.discretization.grid
    smooth = mass_form(grid)(prolong(setting.partition.hats(), jnp.asarray(sources.hats)))
    loads = jnp.concatenate([setting.listed, jnp.moveaxis(smooth, -1, 0)])
    solutions = particular_solutions(setting.discretization, system, loads)
    particular, hats = jnp.split(solutions, [setting.particulars])
    return particular, jnp.concatenate([jnp.tensordot(sources.blends, particular, 1), hats])


def check_solved(values: Array, xi: np.ndarray) -> None:
    """Name the outcome at which a solve failed."""
    if not np.isfinite(values).all():
        raise ConvergenceError(f"The solve failed for xi = {xi.round(6).tolist()}. {SINGULAR}")


def check_localization(setting: Setting, local: LocalBasis, cells: Array) -> None:
    """Warn if one localized snapshot is far from the fine-grid solutions for the hat trials."""
    sources = trial_sources(setting)
    exact = solve_trials(setting, factorize_cells(setting.discretization, cells), sources)[1]
    error = float(_localization_error(setting, local, sources.hats, exact[-HAT_TRIALS:]))
    if error > _LOCALIZATION_WARNING:
        warnings.warn(
            f"Localizing the basis puts its solutions about {error:.0%} off. Correctors reach "
            "further at high contrast or anisotropy, and on elements of few cells. Use more "
            "layers, larger coarse elements, or layers=None.",
            AccuracyWarning,
            stacklevel=2,
        )


@jax.jit
def _localization_error(setting: Setting, local: LocalBasis, hats: Array, exact: Array) -> Array:
    assert setting.layers is not None
    nearby, _ = setting.partition.nearby_nodes(setting.layers)
    values = setting.partition.join(local.functions @ local.system.local_coordinates(hats, nearby))
    return jnp.linalg.norm((jnp.moveaxis(values, -1, 0) - exact).ravel()) / jnp.linalg.norm(
        exact.ravel()
    )
