"""Symmetric preconditioners, built on one factorization of the mean coefficient's matrix `K`."""

import abc
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.grid import Grid, active_cells
from ..._fem.system import System
from ..._linalg.conjugate_gradients import Iteration, conjugate_gradients
from ..._problem.coefficients import LogAffine
from .couplings import map_places
from .exponentials import factor_exponentials
from .operator import Modes
from .sweeps import Factored, Sweeps

_SMOOTHING = 1 / 32
"""The width over which terms are averaged, as a share of each side of the domain."""
_STEEPEST = 20.0
"""The bound on the energy that the slopes of the averaged terms may add, as a factor."""


class Preconditioner(eqx.Module):
    """An approximate inverse of the Galerkin matrix on the free nodes."""

    iterate: ClassVar[Iteration] = staticmethod(conjugate_gradients)

    @abc.abstractmethod
    def __call__(self, mean: System, residual: Modes) -> Modes: ...


@final
class MeanBased(Preconditioner):
    """`K^-1` for each polynomial.

    Powell and Elman, *Block-diagonal preconditioning for spectral stochastic finite-element
    systems*. The iterations depend on how far `a / E[a]` ranges, and not on the mesh.
    """

    def __call__(self, mean: System, residual: Modes) -> Modes:
        return mean.solve(residual)


@final
class Transformed(Preconditioner):
    """`L^-T K^-1 L^-1`, with a triangular factor `L` of the coupling at each node.

    Where the terms of a `LogAffine` coefficient are constant, `L` commutes with differences and
    this is the inverse, whatever the variance and the degree. Their slopes are what remains. Terms
    are averaged over a fixed share of the domain, so that a jump does not steepen on a finer mesh.
    """

    inverses: Float[Array, "nodes variables size size"]
    lower: Sweeps
    upper: Sweeps

    def __init__(self, field: LogAffine, coupling: Factored, grid: Grid, mean: System) -> None:
        degree = coupling.factors.shape[-1] - 1
        rates = _nodal_terms(field, grid, mean, degree)
        self.inverses = factor_exponentials(field.variables, rates, degree).inverse
        self.lower, self.upper = coupling.lower, coupling.upper

    def __call__(self, mean: System, residual: Modes) -> Modes:
        return self._sweep(self.upper, mean.solve(self._sweep(self.lower, residual)))

    def _sweep(self, sweeps: Sweeps, modes: Modes) -> Modes:
        count = modes.shape[-1]
        swept = map_places(sweeps, self.inverses, modes.reshape(-1, 1, count), count)
        return swept.reshape(modes.shape)


@jax.jit
def _nodal_terms(
    field: LogAffine, grid: Grid, mean: System, degree: int
) -> Float[Array, "variables nodes"]:
    """The terms, averaged at the nodes and flattened as far as the mean coefficient demands.

    A slope `g` adds the energy of `E[a] degree |g|^2 u^2`. Its ratio to the energy of `u` is about
    the peak of the solution for that load at most, which is large if conductive regions float.
    """
    active = active_cells(grid).astype(float)[..., None]
    terms = jnp.moveaxis(field.terms, 0, -1) * active
    level = terms.sum(axis=tuple(range(grid.dimension)), keepdims=True) / active.sum()
    waves = _blur(terms - level * active) / jnp.maximum(_blur(active), 1e-100)
    stds = jnp.array([variable.std for variable in field.variables]).reshape(level.shape)
    slopes = q1.Form(mean.form.factors[: grid.dimension], mean.form.weights[: grid.dimension])
    load = q1.spread(slopes.cell_energies(waves * stds).sum(axis=-1)) / 2**grid.dimension
    ratio = degree * mean.solve(load[..., None]).max()
    damping = _STEEPEST / jnp.maximum(ratio, _STEEPEST)
    return (level + jnp.sqrt(damping) * waves).reshape(-1, len(field.terms)).T


def _blur(cells: Float[Array, "*cells columns"]) -> Float[Array, "*nodes columns"]:
    """Sums around each node, with Gaussian weights. They pass through a few stations, for speed."""
    for axis, count in enumerate(cells.shape[:-1]):
        stations = jnp.linspace(0, count, round(2 / _SMOOTHING) + 1)[:, None]
        inward, outward = (
            jnp.exp(-(((stations - places[None]) / max(_SMOOTHING * count, 0.5)) ** 2))
            for places in (jnp.arange(0.5, count), jnp.arange(count + 1.0))
        )
        gathered = jnp.tensordot(inward, cells, (1, axis))
        cells = jnp.moveaxis(jnp.tensordot(outward.T, gathered, 1), 0, axis)
    return cells
