"""Harmonic functions on a neighbourhood, from which both the distance and the basis are made."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._fem import q1
from ..._fem.conditions import on_face
from ..._fem.stencil import Stencil, StencilInverse
from ..._fem.system import Discretization
from .layout import Boxes, Layout, gather


@final
class Domain(eqx.Module):
    """All that the local problems need of a problem but its coefficient."""

    layout: Layout
    spacing: tuple[float, ...] = eqx.field(static=True)
    unit: q1.Form
    """The stiffness for a coefficient of one."""
    fixed: Bool[Array, " fine_nodes"]
    natural: Bool[Array, " fine_nodes"]
    values: Float[Array, " fine_nodes"] | None
    """The Dirichlet data, unless all boundary data are known to be zero."""


@jax.jit
def make_domain(discretization: Discretization, layout: Layout) -> Domain:
    grid, boundary = discretization.grid, discretization.boundary
    unit, natural = discretization.stiffness(jnp.ones(grid.shape)), natural_nodes(discretization)
    values = None if boundary.homogeneous else boundary.values(grid).ravel()
    fixed = boundary.fixed(grid).ravel()
    return Domain(layout, grid.spacing, unit, fixed, jnp.asarray(natural), values)


def natural_nodes(discretization: Discretization) -> np.ndarray:
    """The nodes on faces with a Neumann or a Robin condition, flattened."""
    nodes = np.zeros(discretization.grid.node_shape, bool)
    for natural in discretization.boundary.natural:
        nodes |= on_face(natural.face, nodes.shape)
    return nodes.ravel()


@final
class LocalProblem(eqx.Module):
    """One neighbourhood, oversampled or not, for any coefficient.

    Snapshots take their data on the `rim`: the cut sides of the box, and faces with a Neumann or a
    Robin condition. Where the neighbourhood's hat meets a Dirichlet node, all such nodes of the
    box are `held` at zero. Faces without a condition, and inactive cells, let nothing through.
    """

    unit: q1.Form
    rim: Bool[Array, " nodes"]
    held: Bool[Array, " nodes"]
    free: Bool[Array, " nodes"]

    def __init__(self, domain: Domain, boxes: Boxes, index: Int[Array, ""]) -> None:
        layout, nodes = domain.layout, boxes.nodes[index]
        self.unit = boxes.restrict(domain.unit, index)
        used = q1.spread(self.unit.weights[0]).ravel() != 0
        meets = gather(domain.fixed, layout.neighbourhoods.nodes[index]) & (layout.hats[index] > 0)
        self.held = used & gather(domain.fixed, nodes) & meets.any()
        takes_data = boxes.cut[index] | gather(domain.natural | domain.fixed, nodes)
        self.rim = used & ~self.held & takes_data
        self.free = used & ~takes_data

    def form(self, cells: Float[Array, " cells"]) -> q1.Form:
        """The stiffness for a coefficient on the box's cells."""
        weights = self.unit.weights
        return q1.Form(self.unit.factors, weights * cells.reshape(1, *weights.shape[1:]))

    def extend(
        self, stencil: Stencil, data: Float[Array, "rows nodes"], loads: Array | float = 0.0
    ) -> Float[Array, "rows nodes"]:
        """The solutions that equal `data`, which is zero on the free nodes, on all others."""
        return data + StencilInverse(stencil, self.free)(loads - stencil(data))
