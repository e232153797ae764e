"""The offline stage in the paper's basis."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._chaos.indices import IndexSet
from ...._checks import is_concrete, runs_eagerly
from ...._errors import AccuracyWarning, ConvergenceError
from ...._fem.partition import prolong
from ...._fem.system import SINGULAR, Discretization, System, factorize_cells, mass_form
from ...._linalg.batching import map_in_batches
from ...._linalg.cholesky import inverse_cholesky
from ...._linalg.memory import require_memory
from ...._problem.coefficients import Coefficient
from ...._problem.coupled.fields import couple, uncoupled
from ...._problem.coupled.operator import Operator
from ...._problem.expansion import DETERMINISTIC, StochasticBasis
from ..coarse_sources import coarse_sources
from .minimizers import MOST_ITERATIONS, Minimization, window_discretization, working_floats
from .model import Functions, NodalBasis, NodalModel
from .truncation import Family
from .windows import Windows

_ITERATION_SHARE = 0.01
"""The part of `tol` that is left of each minimization's residual."""
_WARNING = 0.1


def check_applies(discretization: Discretization, counts: tuple[int, ...]) -> None:
    """Refuse all but the paper's problem."""
    grid, boundary = discretization.grid, discretization.boundary
    inner = np.pad(np.ones(np.subtract(grid.node_shape, 2), bool), 1)
    plain = boundary.homogeneous and grid.active is None and np.all(boundary.closed(grid))
    with jax.ensure_compile_time_eval():
        free = boundary.free(grid)
    if not plain or (is_concrete(free) and not np.array_equal(free, inner)):
        raise ValueError(
            "The paper's basis needs a whole box with zero on its boundary. Multiscale without "
            "constrained, radius and truncation takes any condition and inactive cells."
        )
    if min(counts) < 2 or np.less(grid.shape, np.multiply(2, counts)).any():
        raise ValueError(
            "The paper's basis needs at least 2 coarse elements along each axis, each of at least "
            f"2 cells, got coarse={counts} on {grid.shape} cells"
        )


def build_nodal(
    discretization: Discretization,
    field: Coefficient,
    windows: Windows,
    families: list[Family],
    constrained: int,
    tol: float,
) -> NodalModel:
    """The model in which each node is constrained in those of the first polynomials that it has."""
    sets = [family.indices.array for family in families if family.indices is not None]
    union = IndexSet(np.unique(np.concatenate(sets), axis=0)) if sets else None
    places = [union.positions(own) for own in sets] if union else [np.zeros(1, int)]
    count = len(union) if union else 1
    if constrained > count:
        raise ValueError(f"constrained must be at most the {count} polynomials, got {constrained}")
    _require_memory(discretization, windows, families, places, constrained)
    window, parts = window_discretization(discretization.grid, windows), []
    for family, own in zip(families, places, strict=True):
        held, operator = (
            own[own < constrained],
            _operator(discretization, family.field, family.own_indices),
        )
        problem = Minimization(
            operator, window, windows, len(own), len(held), _ITERATION_SHARE * tol
        )
        labels = np.repeat(family.nodes, len(held), axis=0), np.tile(held, len(family.nodes))
        parts.append(Functions(problem.solve(family.nodes), *map(jnp.asarray, (*labels, own))))
    stochastic = StochasticBasis(field.variables, union) if union else DETERMINISTIC
    basis, operator = (
        NodalBasis(windows, tuple(parts), stochastic),
        _operator(discretization, field, union),
    )
    grid = discretization.grid
    mean = operator.coupling.mean.reshape(1, *grid.shape)
    sources = coarse_sources(grid, windows.partition, jnp.zeros((0, *grid.node_shape)), mean)
    inverse = _factorize(basis, operator, *_colours(windows, families, places, constrained))
    if is_concrete(inverse) and not np.isfinite(inverse).all():
        raise ConvergenceError(
            f"The paper's basis was not found within {MOST_ITERATIONS} iterations. Raise tol or "
            f"lower the order. Failing that: {SINGULAR}"
        )
    return NodalModel(discretization, sources, basis, inverse)


def check_accuracy(model: NodalModel, field: Coefficient) -> None:
    """Warn if the model is far from stochastic Galerkin for a source that its hats hold."""
    if not runs_eagerly(model, field):
        return
    operator = _operator(model._discretization, field, model.basis.stochastic.indices)
    cells = operator.coupling.mean.reshape(model.grid.shape)
    error = float(_energy_error(model, operator, factorize_cells(model._discretization, cells)))
    if error > _WARNING:
        warnings.warn(
            f"Localizing the paper's basis puts its solutions about {error:.0%} off in the energy "
            "norm. Use a larger radius, more constrained polynomials or a milder truncation, or "
            "the default basis with layers=2.",
            AccuracyWarning,
            stacklevel=2,
        )


def _operator(
    discretization: Discretization, field: Coefficient, indices: IndexSet | None
) -> Operator:
    grid = discretization.grid
    coupling = uncoupled(field, grid) if indices is None else couple(field, grid, indices, None)
    return Operator(discretization, coupling)


def _require_memory(
    discretization: Discretization,
    windows: Windows,
    families: list[Family],
    places: list[np.ndarray],
    constrained: int,
) -> None:
    discretization.require_memory()
    counts = [
        len(f.nodes) * (own < constrained).sum() for f, own in zip(families, places, strict=True)
    ]
    stored = np.dot(counts, list(map(len, places))) * math.prod(np.add(windows.shape, 1))
    whole = Windows(windows.partition, None)
    working = working_floats(whole, max(own.max() for own in places) + 1) * (windows.radius is None)
    require_memory(
        2 * stored
        + 4 * sum(counts) ** 2
        + max(working, working_floats(windows, max(map(len, places)))),
        f"The paper's basis of {sum(counts):,} functions",
        "Use a smaller radius, order or constrained, or the default basis.",
    )


def _colours(
    windows: Windows, families: list[Family], places: list[np.ndarray], constrained: int
) -> tuple[np.ndarray, np.ndarray]:
    """A probe for each colour, whose functions are so far apart that none overlaps two of them."""
    labels = [
        (*(node % (4 * windows.reach - 1)), polynomial)
        for family, own in zip(families, places, strict=True)
        for node in family.nodes
        for polynomial in own[own < constrained]
    ]
    distinct, colours = np.unique(labels, axis=0, return_inverse=True)
    return np.arange(len(distinct)), colours


@jax.jit
def _factorize(
    basis: NodalBasis, operator: Operator, probes: Array, colours: Array
) -> Float[Array, "functions functions"]:
    def probe(colour: Array) -> Array:
        return basis.products(operator(basis.combine(1.0 * (colours == colour))))

    stored = sum(family.values.size for family in basis.families)
    nodes = jnp.concatenate([family.nodes for family in basis.families])
    overlap = abs(nodes[:, None] - nodes[None]).max(axis=-1) < 2 * basis.windows.reach
    return inverse_cholesky(map_in_batches(probe, probes, 10 * stored)[colours] * overlap)


@jax.jit
def _energy_error(model: NodalModel, operator: Operator, mean: System) -> Float[Array, ""]:
    """The residual in the mean coefficient's norm, for the sum of the interior hats as a source."""
    hats = [hat[:, 1:-1] for hat in model.sources.hats]
    ones = jnp.ones([hat.shape[1] for hat in hats])
    load = mass_form(model.grid)(prolong(hats, ones))
    modes = jnp.moveaxis(model._respond(load).modes, 0, -1)
    residual = operator(modes).at[..., 0].subtract(load)
    missed = jnp.vdot(residual, mean.solve(residual))
    return jnp.sqrt(missed / (missed + jnp.vdot(load, modes[..., 0])))
