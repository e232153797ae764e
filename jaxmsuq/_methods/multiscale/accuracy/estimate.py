"""The error for one source, split into its causes, at the cost of a few dot products.

For white noise `z`, the mean square of `z . e` is the squared norm of `e`. And `z . u` is the
load's product with the solution for `z` as a load. So adjoint solves made once, at a few outcomes,
measure the true solution for every later source. See Smetana, Zahm and Patera, *Randomized
residual-based error estimators for parametrized equations*.
"""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ...._checks import as_key, is_concrete
from ...._fem.system import Discretization, System
from ...._linalg.memory import require_memory
from ...._linalg.threads import one_blas_thread
from ...._problem.coefficients import Constant
from ...._problem.diffusion import Diffusion
from ...._problem.model import Model
from ...._problem.sources import SourceLike, as_source, check_finite
from ..fixed_order import deterministic_basis
from ..model import CoarseModel, MultiscaleModel
from ..nodal.build import build_nodal
from ..nodal.model import NodalModel
from ..nodal.truncation import Family
from ..setting import Setting
from ..trial_sources import check_solved
from .outcomes import basis_at, checked_model, choose_outcomes, fine_systems, node_volumes

_PROBES = 8


class ErrorEstimate(NamedTuple):
    """Root mean squares, over outcomes, of L2 errors, relative to that of the solution.

    Attributes:
        total: From all causes.
        coarse: From the part of the source that `coarse` and `sources` do not resolve.
        localization: From `layers` or `radius`.
        variables: From `tol` or `order`, and the paper's `constrained` and `truncation`.
    """

    total: Float[Array, ""]
    coarse: Float[Array, ""]
    localization: Float[Array, ""]
    variables: Float[Array, ""]


class _Sketch(NamedTuple):
    """The probes' products with a solution, as an affine function of its load."""

    slopes: Float[Array, "... probes nodes"]
    offsets: Float[Array, "... probes"]

    def __call__(self, load: Float[Array, "*nodes"]) -> Float[Array, "... probes"]:
        return self.slopes @ load.ravel() + self.offsets


@final
class ErrorEstimator(eqx.Module):
    """Call it with a source to get an `ErrorEstimate`. That works under `jit` and `vmap`."""

    model: CoarseModel
    volumes: Float[Array, "*nodes"]
    probes: Float[Array, "probes *nodes"]
    functions: Float[Array, "outcomes functions"]
    exact: _Sketch
    localized: _Sketch | None
    """Of the same spatial basis, built anew at each outcome."""

    def __call__(self, source: SourceLike = 0.0) -> ErrorEstimate:
        """The estimate for any source that the model takes."""
        grid = self.model.grid
        checked = as_source("source", source, grid)
        estimate = _estimate(self, self.model._load(checked))
        if is_concrete(estimate) and not jnp.isfinite(estimate.total):
            check_finite("source", checked, grid)
        return estimate

    def __hash__(self) -> int:
        return id(self)  # `jax.jit` hashes the function that it is given.


def error_estimator(
    problem: Diffusion, model: Model, key: PRNGKeyArray, *, outcomes: int = 16
) -> ErrorEstimator:
    """Prepare to estimate a `Multiscale` model's error for any source, with no solve for it.

    Args:
        problem: The problem that `model` was prepared for.
        model: A model of the whole field.
        key: A JAX key.
        outcomes: How many outcomes to average over. Each costs a fine-grid factorization and, if
            the basis is localized, one snapshot of it.
    """
    checked, nodes = checked_model(problem, model), choose_outcomes(problem, outcomes)
    volumes = node_volumes(problem)
    job = f"An error estimator of {len(nodes):,} outcomes"
    require_memory(4 * len(nodes) * _PROBES * volumes.size, job, "Use fewer outcomes.")
    probes = jax.random.normal(as_key("key", key), (_PROBES, *volumes.shape)) * volumes[None] ** 0.5
    exact, localized = [], []
    with one_blas_thread():
        for xi, (cells, system) in zip(nodes, fine_systems(problem, nodes), strict=True):
            exact.append(_sketch_exact(checked._discretization, system, probes))
            check_solved(exact[-1].slopes, xi)
            frozen = _frozen(checked, cells)
            localized.append(None if frozen is None else _sketch_model(frozen, probes))
    sketches = jax.tree.map(lambda *leaves: jnp.stack(leaves), *zip(exact, localized, strict=True))
    return ErrorEstimator(checked, volumes, probes, basis_at(checked._stochastic, nodes), *sketches)


def _frozen(model: CoarseModel, cells: Array) -> CoarseModel | None:
    """The model's localized basis for one coefficient, or `None` if it is global."""
    discretization, sources = model._discretization, model.sources
    if isinstance(model, MultiscaleModel) and model.layers is not None:
        setting = Setting(discretization, sources.listed_loads(), sources.partition, model.layers)
        return MultiscaleModel(
            discretization, sources, deterministic_basis(setting, cells), model.layers
        )
    if isinstance(model, NodalModel) and (windows := model.basis.windows).radius is not None:
        field = Constant((), cells)
        families = [Family(windows.nodes, None, field, None)]
        return build_nodal(discretization, field, windows, families, 1, 1e-3)
    return None


@jax.jit
def _sketch_exact(discretization: Discretization, system: System, probes: Array) -> _Sketch:
    adjoints = system.solve(jnp.moveaxis(probes, 0, -1)).reshape(-1, len(probes)).T
    unloaded = discretization.solve(system, jnp.zeros(probes.shape[1:]))
    return _Sketch(adjoints, jnp.tensordot(probes, unloaded, unloaded.ndim))


@jax.jit
def _sketch_model(model: CoarseModel, probes: Array) -> _Sketch:
    def measured(load: Array) -> Array:
        return jnp.tensordot(probes, model._respond(load).mean, load.ndim)

    offsets, pull_back = jax.vjp(measured, jnp.zeros(probes.shape[1:]))
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(probes)))
    return _Sketch(slopes.reshape(len(probes), -1), offsets)


@jax.jit
def _estimate(estimator: ErrorEstimator, load: Array) -> ErrorEstimate:
    """The three causes are differences in a chain from the true solution to the model's."""
    model, probes = estimator.model, estimator.probes.reshape(len(estimator.probes), -1)

    def answer(load: Array) -> tuple[Array, Array]:
        modes = model._respond(load).modes.reshape(-1, load.size)
        return estimator.functions @ (modes @ probes.T), (
            modes**2 @ estimator.volumes.ravel()
        ).sum()

    resolved, (given, size) = model._resolved(load), answer(load)
    # Only the paper's basis answers more of a source than the part that its hats hold.
    for_resolved = answer(resolved)[0] if isinstance(model, NodalModel) else given
    exact = estimator.exact(resolved)
    localized = exact if estimator.localized is None else estimator.localized(resolved)
    total = estimator.exact(load) - given
    parts = (total, total - (exact - for_resolved), exact - localized, localized - for_resolved)
    # The model's own norm is known exactly, and the probes tell how the true one compares with it.
    seen, true = (given**2).mean(), ((given + total) ** 2).mean()
    size = true * jnp.where(seen > 0, size / seen, 1.0)
    return ErrorEstimate(
        *(jnp.sqrt((part**2).mean() / jnp.where(size == 0, 1.0, size)) for part in parts)
    )
