"""Sections 4.1 and 4.2: the offline basis of each neighbourhood and cluster."""

import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._fem import q1
from ..._fem.grid import cell_volume
from ..._fem.system import Discretization
from ..._linalg.batching import map_with_progress
from ..._problem.ensemble import Ensemble
from .clustering import Labels
from .layout import Boxes, Layout, gather
from .local import LocalProblem, natural_nodes
from .spectral import least_energy, lowest_modes
from .stencil import Stencil, inverse_floats


@final
class Basis(eqx.Module):
    """The functions of every cluster, cut into the pieces that lie in each element."""

    modes: Float[Array, "elements corners clusters modes element_nodes"]
    lifts: Float[Array, "elements corners clusters 1 element_nodes"] | None
    """The same for one more function, which carries the Dirichlet data."""


@final
class BasisTask(eqx.Module):
    """The task of building the basis. It can be traced and differentiated."""

    discretization: Discretization
    layout: Layout
    ensemble: Ensemble
    key: PRNGKeyArray
    clusters: int = eqx.field(static=True)
    modes: int = eqx.field(static=True)
    snapshots: int = eqx.field(static=True)
    randomized: bool = eqx.field(static=True)

    @property
    def boxes(self) -> Boxes:
        """Where the snapshots are solved."""
        return self.layout.oversampled if self.randomized else self.layout.neighbourhoods

    @property
    def floats(self) -> int:
        """What one cluster of one neighbourhood works on."""
        shape, rows = self.boxes.node_shape, 5 * self.snapshots + len(self.ensemble.weights)
        return 2 * inverse_floats(shape) + rows * math.prod(shape) + 6 * self.snapshots**2

    def run(self, labels: Labels) -> Basis:
        items = np.arange(self.layout.count * self.clusters)
        functions = map_with_progress(_build, (self, labels), items, self.floats, "Building bases")
        return _arrange(self, functions)


def rim_size(discretization: Discretization, layout: Layout) -> int:
    """The number of full snapshots in the largest neighbourhood."""
    boxes, natural = layout.neighbourhoods, np.append(natural_nodes(discretization), False)
    nodes = np.asarray(boxes.nodes)
    rim = (np.asarray(boxes.cut) & (nodes < len(natural) - 1)) | natural[nodes]
    return int(rim.sum(axis=1).max())


@jax.jit
def _arrange(task: BasisTask, functions: Float[Array, "items rows nodes"]) -> Basis:
    layout = task.layout
    pieces = layout.to_elements(functions.reshape(layout.count, -1, functions.shape[-1]))
    pieces = pieces.reshape(*layout.corners.shape, task.clusters, functions.shape[1], -1)
    lifts = pieces[..., task.modes :, :]
    return Basis(pieces[..., : task.modes, :], lifts if lifts.size else None)


def _build(shared: tuple[BasisTask, Labels], item: Int[Array, ""]) -> Float[Array, "rows nodes"]:
    """The modes of one cluster and then its lift, times the neighbourhood's hat."""
    (task, labels), (index, cluster) = shared, jnp.divmod(item, shared[0].clusters)
    discretization, layout, boxes = task.discretization, task.layout, task.layout.neighbourhoods
    shares = _shares(task.ensemble.weights, labels[:, index] == cluster)
    realizations = task.ensemble.realizations.reshape(len(shares), -1)
    problem = LocalProblem(discretization, layout, task.boxes, index)
    form = problem.form(shares @ gather(realizations, task.boxes.cells[index]))
    snapshots = problem.extend(Stencil.of(form), _boundary_data(task, problem, index))
    if task.randomized:
        snapshots = gather(snapshots, layout.inner[index])
        problem = LocalProblem(discretization, layout, boxes, index)
        form = problem.form(shares @ gather(realizations, boxes.cells[index]))
    hat = layout.hats[index]
    weight = form.cell_energies(hat.reshape(*boxes.node_shape, 1))[..., 0]
    mass = q1.mass(discretization.grid.spacing, weight / cell_volume(discretization.grid))
    return hat[None] * _reduce(task, Stencil.of(form), Stencil.of(mass), snapshots)


def _shares(weights: Array, members: Array) -> Float[Array, " realizations"]:
    """What each realization adds to the cluster's mean. An empty cluster takes the ensemble's."""
    shares = jnp.where(members | ~(members & (weights > 0)).any(), weights, 0.0)
    return shares / shares.sum()


def _boundary_data(task: BasisTask, problem: LocalProblem, index: Array) -> Array:
    """A row for each snapshot, and then one of Dirichlet values unless those are known to be 0."""
    rim, discretization = problem.rim[None], task.discretization
    if task.randomized:
        noise = jax.random.normal(jax.random.fold_in(task.key, index), (task.snapshots, rim.size))
        data = jnp.where(rim, noise.at[0].set(1.0), 0.0)
    else:
        data = jnp.where(
            rim & (rim.cumsum(axis=1) == 1 + np.arange(task.snapshots)[:, None]), 1.0, 0.0
        )
    if discretization.boundary.homogeneous:
        return data
    values = discretization.boundary.values(discretization.grid).ravel()
    prescribed = jnp.where(problem.held, gather(values, task.boxes.nodes[index]), 0.0)
    return jnp.concatenate([data, prescribed[None]])


def _reduce(task: BasisTask, stiffness: Stencil, mass: Stencil, solved: Array) -> Array:
    """The modes, and the extension of the Dirichlet values that has least energy."""
    snapshots, forces = solved[: task.snapshots], stiffness(solved)
    energy, overlap = snapshots @ forces[: task.snapshots].T, snapshots @ mass(snapshots).T
    modes = lowest_modes(energy, overlap, task.modes) @ snapshots
    if len(solved) == task.snapshots:
        return modes
    lift = solved[-1] - least_energy(energy, overlap, snapshots @ forces[-1]) @ snapshots
    return jnp.concatenate([modes, lift[None]])
