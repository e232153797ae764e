"""The outcomes over which a model's error is averaged."""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._chaos.points import even_points
from ...._checks import as_count, runs_eagerly
from ...._fem.system import System, factorize_cells, mass_form
from ...._problem.diffusion import Diffusion
from ...._problem.expansion import StochasticBasis
from ...._problem.model import Model
from ...._problem.positivity import check_reached
from ...._problem.problems import discretize
from ...._progress import progress_bar
from ..model import CoarseModel, field_model
from ..trial_sources import cells_at


def checked_model(problem: Diffusion, model: Model) -> CoarseModel:
    """Refuse a model that was plainly prepared for another problem."""
    checked = field_model(model)
    same = (discretize(checked_problem(problem)), problem.coefficient.variables)
    if not eqx.tree_equal(same, (checked._discretization, checked._stochastic.variables)):
        raise ValueError(
            "model was not prepared for problem: their grids, conditions or variables differ"
        )
    return checked


def checked_problem(problem: Diffusion) -> Diffusion:
    if not isinstance(problem, Diffusion):
        raise ValueError(f"problem must be a Diffusion, got {problem!r}")
    if not runs_eagerly(problem):
        raise ValueError("Errors are measured on the host: call this outside jit, vmap and grad.")
    return problem


def choose_outcomes(problem: Diffusion, count: int) -> Float[np.ndarray, "outcomes variables"]:
    """Evenly spread outcomes, or the only one."""
    coefficient, count = problem.coefficient, as_count("outcomes", count)
    if not coefficient.variables:
        return np.zeros((1, 0))
    outcomes = np.asarray(even_points(coefficient.variables, count))
    check_reached("coefficient", coefficient, problem.grid, outcomes)
    return outcomes


def fine_systems(problem: Diffusion, outcomes: np.ndarray) -> Iterator[tuple[Array, System]]:
    """The coefficient and the factorized fine grid at each outcome in turn."""
    discretization = discretize(problem)
    discretization.require_memory()
    with progress_bar("Solving on the fine grid", "outcomes", len(outcomes)) as bar:
        for xi in outcomes:
            cells = cells_at(problem.coefficient, xi)
            yield cells, factorize_cells(discretization, cells)
            bar.update()


def node_volumes(problem: Diffusion) -> Float[Array, "*nodes"]:
    """The weights of the L2 norm."""
    return mass_form(problem.grid)(jnp.ones(problem.grid.node_shape))


@jax.jit
def basis_at(basis: StochasticBasis, outcomes: Array) -> Float[Array, "outcomes functions"]:
    return jax.vmap(basis)(outcomes)
