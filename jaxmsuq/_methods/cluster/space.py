"""The coarse space of one realization, and the fine-grid problem that it reduces."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._fem import q1
from ..._fem.stencil import Stencil
from ..._fem.system import Discretization
from ..._linalg.batching import map_in_batches
from ..._linalg.dense import take
from .basis import Basis
from .coarse import Coefficients, Parts
from .layout import Layout, gather

Nodes = Float[Array, " fine_nodes"]


@final
class Space(eqx.Module):
    """A few functions for each neighbourhood. Those that are zero do not count."""

    layout: Layout
    pieces: Float[Array, "elements corners functions element_nodes"]

    @staticmethod
    def select(layout: Layout, pieces: Array, labels: Int[Array, " neighbourhoods"]) -> "Space":
        """From pieces for every cluster, those of each neighbourhood's label."""
        corners = layout.corners
        rows = jnp.arange(corners.size).reshape(corners.shape) * pieces.shape[2] + labels[corners]
        return Space(layout, take(pieces.reshape(-1, *pieces.shape[3:]), rows))

    def joined(self, pieces: Float[Array, "elements corners more element_nodes"]) -> "Space":
        return Space(self.layout, jnp.concatenate([self.pieces, pieces], axis=2))

    def restrict(self, load: Nodes) -> Coefficients:
        """The product of a load with each function."""
        parts = (self.pieces * gather(load, self.layout.owned)[:, None, None]).sum(axis=-1)
        return jnp.zeros((self.layout.count, parts.shape[-1])).at[self.layout.corners].add(parts)

    def prolong(self, coefficients: Coefficients) -> Nodes:
        """A combination of the functions."""
        tiles = jnp.einsum("ecf,ecfn->en", coefficients[self.layout.corners], self.pieces)
        return take(tiles.ravel(), self.layout.owners)

    def project(self, form: q1.Form) -> Parts:
        """Each element's part of the Galerkin matrix."""
        elements, corners, functions, nodes = self.pieces.shape

        def project(item: tuple[Array, Array]) -> Array:
            element, rows = item
            return rows @ Stencil.of(self.layout.elements.restrict(form, element))(rows).T

        items = (jnp.arange(elements), self.pieces.reshape(elements, -1, nodes))
        parts = map_in_batches(project, items, 2 * corners * functions * nodes)
        return parts.reshape(elements, corners, functions, corners, functions)


@final
class Realization(eqx.Module):
    """One realization's operator and offline space. Its solution is `lift` plus free values."""

    form: q1.Form
    stencil: Stencil
    free: Bool[Array, " fine_nodes"]
    space: Space
    lift: Nodes
    boundary_load: Nodes

    def __init__(
        self,
        discretization: Discretization,
        layout: Layout,
        basis: Basis,
        cells: Float[Array, "*cells"],
        labels: Int[Array, " neighbourhoods"],
    ) -> None:
        grid, boundary = discretization.grid, discretization.boundary
        self.form, self.free = discretization.form(cells), boundary.free(grid).ravel()
        self.stencil, self.space = Stencil.of(self.form), Space.select(layout, basis.modes, labels)
        self.lift = self.boundary_load = jnp.zeros(self.free.shape)
        if basis.lifts is not None:
            lift = Space.select(layout, basis.lifts, labels).prolong(jnp.ones((layout.count, 1)))
            self.lift = jnp.where(self.free, lift, boundary.values(grid).ravel())
            natural = q1.assemble(boundary.cell_loads(grid)).ravel()
            self.boundary_load = natural - self.stencil(self.lift)

    def multiply(self, values: Nodes) -> Nodes:
        """The operator on the free nodes."""
        return jnp.where(self.free, self.stencil(jnp.where(self.free, values, 0.0)), 0.0)

    def total_load(self, load: Float[Array, "*nodes"]) -> Nodes:
        """What the free values answer: a source's load, and that of the boundary data."""
        return jnp.where(self.free, load.ravel() + self.boundary_load, 0.0)
