"""Sections 4.1 and 4.2: the offline basis of each neighbourhood and cluster."""

import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._checks import runs_eagerly
from ..._fem import q1
from ..._fem.stencil import Stencil, inverse_floats
from ..._fem.system import Discretization
from ..._linalg.loops import map_with_progress
from ..._problem.ensemble import Ensemble
from .clustering import Labels
from .layout import Boxes, Layout, gather
from .local import Domain, LocalProblem, natural_nodes
from .spectral import least_energy, lowest_modes


@final
class Basis(eqx.Module):
    """The functions of every cluster, cut into the pieces that lie in each element."""

    modes: Float[Array, "elements corners clusters modes element_nodes"]
    lifts: Float[Array, "elements corners clusters 1 element_nodes"] | None
    """The same for one more function, which carries the Dirichlet data."""


@final
class BasisTask(eqx.Module):
    """The task of building the basis. It can be traced and differentiated."""

    domain: Domain
    ensemble: Ensemble
    key: PRNGKeyArray
    modes: int = eqx.field(static=True)
    snapshots: int = eqx.field(static=True)
    randomized: bool = eqx.field(static=True)

    @property
    def boxes(self) -> Boxes:
        """Where the snapshots are solved."""
        layout = self.domain.layout
        return layout.oversampled if self.randomized else layout.neighbourhoods

    @property
    def floats(self) -> int:
        """What one cluster of one neighbourhood works on."""
        shape, rows = self.boxes.node_shape, 5 * self.snapshots + len(self.ensemble.weights)
        return 2 * inverse_floats(shape) + rows * math.prod(shape) + 6 * self.snapshots**2

    def run(self, labels: Labels, clusters: int) -> Basis:
        """One cluster at a time, so that any number of them share a program."""
        layout = self.domain.layout

        def build(cluster: Array | np.ndarray) -> Array:
            shared, indices = (self, labels, cluster), np.arange(layout.count)
            return map_with_progress(_build, shared, indices, self.floats, "Building bases")

        if runs_eagerly(self, labels):
            functions = jnp.stack([build(np.array(cluster)) for cluster in range(clusters)])
        else:
            functions = lax.map(build, jnp.arange(clusters))
        return _arrange(layout, functions, self.modes)


def rim_size(discretization: Discretization, layout: Layout) -> int:
    """The number of full snapshots in the largest neighbourhood."""
    boxes, natural = layout.neighbourhoods, np.append(natural_nodes(discretization), False)
    nodes = np.asarray(boxes.nodes)
    rim = (np.asarray(boxes.cut) & (nodes < len(natural) - 1)) | natural[nodes]
    return int(rim.sum(axis=1).max())


@eqx.filter_jit
def _arrange(
    layout: Layout, functions: Float[Array, "clusters neighbourhoods rows nodes"], modes: int
) -> Basis:
    pieces = jax.vmap(layout.to_elements, out_axes=2)(functions)
    lifts = pieces[..., modes:, :]
    return Basis(pieces[..., :modes, :], lifts if lifts.size else None)


def _build(
    shared: tuple[BasisTask, Labels, Array], index: Int[Array, ""]
) -> Float[Array, "rows nodes"]:
    """The modes of one cluster in one neighbourhood and then its lift, times the hat."""
    task, labels, cluster = shared
    domain, layout = task.domain, task.domain.layout
    shares = _shares(task.ensemble.weights, labels[:, index] == cluster)
    realizations = task.ensemble.realizations.reshape(len(shares), -1)

    def mean_problem(boxes: Boxes) -> tuple[LocalProblem, q1.Form]:
        problem = LocalProblem(domain, boxes, index)
        return problem, problem.form(shares @ gather(realizations, boxes.cells[index]))

    problem, form = mean_problem(task.boxes)
    snapshots = problem.extend(Stencil.of(form), _boundary_data(task, problem, index))
    if task.randomized:
        snapshots = gather(snapshots, layout.inner[index])
        form = mean_problem(layout.neighbourhoods)[1]
    hat = layout.hats[index]
    energies = form.cell_energies(hat.reshape(*layout.neighbourhoods.node_shape, 1))[..., 0]
    mass = q1.mass(domain.spacing, energies / math.prod(domain.spacing))
    return hat[None] * _reduce(task, Stencil.of(form), Stencil.of(mass), snapshots)


def _shares(weights: Array, members: Array) -> Float[Array, " realizations"]:
    """What each realization adds to the cluster's mean. An empty cluster takes the ensemble's."""
    shares = jnp.where(members | ~(members & (weights > 0)).any(), weights, 0.0)
    return shares / shares.sum()


def _boundary_data(task: BasisTask, problem: LocalProblem, index: Array) -> Array:
    """A row for each snapshot, and then one of Dirichlet values unless those are known to be 0."""
    rim = problem.rim[None]
    if task.randomized:
        noise = jax.random.normal(jax.random.fold_in(task.key, index), (task.snapshots, rim.size))
        data = jnp.where(rim, noise.at[0].set(1.0), 0.0)
    else:
        data = (rim & (rim.cumsum(axis=1) == 1 + np.arange(task.snapshots)[:, None])).astype(float)
    if task.domain.values is None:
        return data
    values = gather(task.domain.values, task.boxes.nodes[index])
    return jnp.concatenate([data, jnp.where(problem.held, values, 0.0)[None]])


def _reduce(task: BasisTask, stiffness: Stencil, mass: Stencil, solved: Array) -> Array:
    """The modes, and the extension of the Dirichlet values that has least energy."""
    snapshots, forces = solved[: task.snapshots], stiffness(solved)
    energy, overlap = snapshots @ forces[: task.snapshots].T, snapshots @ mass(snapshots).T
    modes = lowest_modes(energy, overlap, task.modes) @ snapshots
    if len(solved) == task.snapshots:
        return modes
    lift = solved[-1] - least_energy(energy, overlap, snapshots @ forces[-1]) @ snapshots
    return jnp.concatenate([modes, lift[None]])
