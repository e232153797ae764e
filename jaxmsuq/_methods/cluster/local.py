"""Harmonic functions on a neighbourhood, from which both the distance and the basis are made."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._fem.conditions import on_face
from ..._fem.fields import active_nodes
from ..._fem.q1 import Form
from ..._fem.system import Discretization
from .layout import Boxes, Layout, gather
from .stencil import Stencil, StencilInverse


@final
class LocalProblem(eqx.Module):
    """One neighbourhood, oversampled or not, for any coefficient.

    Snapshots take their data on the `rim`: the cut sides of the box, and faces with a Neumann or a
    Robin condition. Where the neighbourhood's hat meets a Dirichlet node, all such nodes of the
    box are `held` at zero. Faces without a condition, and inactive cells, let nothing through.
    """

    unit: Form
    """The stiffness for a coefficient of one."""
    rim: Bool[Array, " nodes"]
    held: Bool[Array, " nodes"]
    free: Bool[Array, " nodes"]

    def __init__(
        self, discretization: Discretization, layout: Layout, boxes: Boxes, index: Int[Array, ""]
    ) -> None:
        grid, nodes = discretization.grid, boxes.nodes[index]
        self.unit = boxes.restrict(discretization.stiffness(jnp.ones(grid.shape)), index)
        used = gather(active_nodes(grid).ravel(), nodes) & (Stencil.of(self.unit).diagonal != 0)
        fixed = discretization.boundary.fixed(grid).ravel()
        meets = gather(fixed, layout.neighbourhoods.nodes[index]) & (layout.hats[index] > 0)
        fixed, exposed = gather(fixed, nodes), jnp.asarray(natural_nodes(discretization))
        self.held = used & fixed & meets.any()
        self.rim = used & ~self.held & (boxes.cut[index] | gather(exposed, nodes) | fixed)
        self.free = used & ~self.held & ~self.rim

    def form(self, cells: Float[Array, " cells"]) -> Form:
        """The stiffness for a coefficient on the box's cells."""
        weights = self.unit.weights
        return Form(self.unit.factors, weights * cells.reshape(1, *weights.shape[1:]))

    def extend(
        self, stencil: Stencil, data: Float[Array, "rows nodes"], loads: Array | float = 0.0
    ) -> Float[Array, "rows nodes"]:
        """The solutions that equal `data`, which is zero on the free nodes, on all others."""
        return data + StencilInverse(stencil, self.free)(loads - stencil(data))


def natural_nodes(discretization: Discretization) -> np.ndarray:
    """The nodes on faces with a Neumann or a Robin condition, flattened."""
    nodes = np.zeros(discretization.grid.node_shape, bool)
    for natural in discretization.boundary.natural:
        nodes |= on_face(natural.face, nodes.shape)
    return nodes.ravel()
