"""The Galerkin matrix (43), as a product that is applied cell by cell."""

import functools
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.system import Discretization
from .couplings import Coupling

Modes = Float[Array, "*nodes polynomials"]


@final
class Operator(eqx.Module):
    """`E[H_i K(xi) H_j]` on all nodes, where `K` is the fine-grid matrix of one outcome.

    A cell's stiffness matrix is diagonal in the sums and differences of its corner values along
    each axis. The plain sum has no energy, so the coupling acts on `2^dimension - 1` strains.
    """

    discretization: Discretization
    coupling: Coupling

    def __call__(self, modes: Modes) -> Modes:
        grid = self.discretization.grid
        strains = jnp.stack(_strains(modes, grid.dimension)[1:], axis=-2)
        stresses = self.coupling(strains.reshape(-1, *strains.shape[-2:])).reshape(strains.shape)
        stresses = stresses * self._strain_weights()[..., None]
        parts = [jnp.zeros_like(stresses[..., 0, :]), *jnp.unstack(stresses, axis=-2)]
        exchange = self.discretization.boundary.exchange_forms(grid)
        return q1.add_up([_gather_forces(parts, grid.dimension), *(f(modes) for f in exchange)])

    def _strain_weights(self) -> Float[Array, "*cells strains"]:
        grid = self.discretization.grid
        unit = self.discretization.stiffness(jnp.ones(grid.shape))
        signs = functools.reduce(np.kron, [np.array([[1, 1], [-1, 1]]) / 2] * grid.dimension)[1:]
        diagonals = np.einsum("si,tij,sj->ts", signs, unit.matrices, signs)
        return jnp.einsum("t...,ts->...s", unit.weights, diagonals)


def _strains(modes: Modes, dimension: int) -> list[Array]:
    """Every choice of a sum or a difference along each axis, in C order."""
    parts = [modes]
    for axis in range(dimension):
        before = (slice(None),) * axis
        pairs = [(part[*before, :-1], part[*before, 1:]) for part in parts]
        parts = [part for low, high in pairs for part in (high + low, high - low)]
    return parts


def _gather_forces(parts: list[Array], dimension: int) -> Modes:
    """The transpose of `_strains`."""
    for axis in reversed(range(dimension)):
        low, high = (
            [side if other == axis else (0, 0) for other in range(dimension + 1)]
            for side in ((0, 1), (1, 0))
        )
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [jnp.pad(s - d, low) + jnp.pad(s + d, high) for s, d in pairs]
    return parts[0]
