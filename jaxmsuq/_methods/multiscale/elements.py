"""Static condensation of the coarse elements, which all overlapping patches then share.

An element's *traces* are the values on the nodes that it shares with its neighbours, followed by
the Lagrange multipliers of the constraints at its corners. Its *own loads* are, in this order:

- for each corner, minus the operator applied to that corner's hat;
- for each corner, the hat as a source;
- the boundary data, unless they are zero, and then each listed load.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._fem import q1
from ..._fem.grid import active_cells
from ..._fem.partition import Partition, prolong
from ..._fem.system import Discretization, System
from ..._linalg.batching import BatchMap
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.dissection_plan import shared_nodes


class Element(NamedTuple):
    """The data of one element, on its tile."""

    form: q1.Form
    coefficient: Float[Array, "*tile"]
    """Zero where a cell is inactive or empty."""
    free: Bool[Array, "*tile_nodes"]
    hats: Float[Array, "*tile_nodes corners"]
    constrained: Bool[Array, " corners"]
    extent: Int[Array, " axes"]
    starts: Float[Array, "*tile_nodes own"]
    """The functions that the correctors of the own loads are added to."""
    loads: Float[Array, "*tile_nodes own"]
    """The own loads, before the operator applied to `starts` is taken off."""


class Condensed(NamedTuple):
    """One element with its interior eliminated."""

    matrix: Float[Array, "traces traces"]
    loads: Float[Array, "traces own"]
    extension: Float[Array, "tile_nodes traces"]
    """The values on the tile for given traces."""
    offsets: Float[Array, "tile_nodes own"]
    """What each own load adds to those, its start included."""


def cut_into_elements(
    discretization: Discretization,
    partition: Partition,
    cells: Float[Array, "*cells"],
    listed: Float[Array, "listed *nodes"],
) -> Element:
    """All elements, along a leading axis.

    A coarse node that is itself fixed has neither a basis function nor a constraint. The other hats
    are cut to zero on fixed nodes.
    """
    grid, boundary = discretization.grid, discretization.boundary
    form, active = discretization.form(cells), active_cells(grid)
    weights = jnp.moveaxis(partition.cell_tiles(jnp.moveaxis(form.weights, 0, -1)), -1, 1)
    free, hats = partition.node_tiles(boundary.free(grid)), partition.hat_tiles()
    corners, _ = partition.nearby_nodes((0,) * grid.dimension)
    constrained = ~boundary.fixed(grid)[np.ix_(*partition.edges)].ravel()[corners]
    trial = hats * free[..., None] * jnp.expand_dims(constrained, range(1, grid.dimension + 1))
    active_tiles = partition.cell_tiles(active)
    smooth = jax.vmap(lambda tile, hat: q1.mass(grid.spacing, tile)(hat))(active_tiles, hats)
    # The cells around a node share its listed load equally.
    shares = jnp.moveaxis(listed, 0, -1) / jnp.maximum(q1.spread(active), 1.0)[..., None]
    sharp = partition.node_tiles(shares) * jax.vmap(q1.spread)(active_tiles)[..., None]
    columns = [(trial, jnp.zeros_like(trial)), (jnp.zeros_like(smooth), smooth)]
    if not boundary.homogeneous:
        columns.append(_boundary_column(discretization, partition))
    starts, loads = zip(*columns, (jnp.zeros_like(sharp), sharp), strict=True)
    return Element(
        form=q1.Form(form.factors, weights),
        coefficient=partition.cell_tiles(jnp.where(active, cells, 0.0)),
        free=free,
        hats=hats,
        constrained=constrained,
        extent=jnp.asarray(partition.extents),
        starts=jnp.concatenate(starts, axis=-1),
        loads=jnp.concatenate(loads, axis=-1),
    )


def condense(elements: Element, partition: Partition, each: BatchMap) -> Condensed:
    """Condense every element."""
    shared = shared_nodes(partition.tile, partition.counts)
    floats = 6 * partition.tile_nodes * (len(shared) + elements.loads.shape[-1])
    return each(lambda element: _condense(element, shared), elements, floats)


def _boundary_column(discretization: Discretization, partition: Partition) -> tuple[Array, Array]:
    """The prescribed values, extended by the hats of fixed coarse nodes, and the natural load."""
    grid, boundary = discretization.grid, discretization.boundary
    values = boundary.values(grid)
    extended = prolong(partition.hats(), values[np.ix_(*partition.edges)])
    lift = partition.node_tiles(jnp.where(boundary.free(grid), extended, values))
    load = jax.vmap(q1.assemble)(partition.cell_tiles(boundary.cell_loads(grid)))
    return lift[..., None], load[..., None]


def _condense(element: Element, shared: np.ndarray) -> Condensed:
    shape = element.free.shape

    def flat(array: Array) -> Array:
        return array.reshape(element.free.size, array.shape[-1])

    nodes, real = _trace_nodes(element, shared)
    units = ((jnp.arange(element.free.size)[:, None] == nodes[None]) & real[None]).astype(float)
    units = units.reshape(*shape, len(shared))
    constraints = _measurements(element)
    loads = element.loads - element.form(element.starts)
    interior = System(element.form, _interior(element), ((True, True),) * len(shape))
    drives = jnp.concatenate([-element.form(units), -constraints, loads], axis=-1)
    solved = interior.for_many_loads().solve(drives)
    traces = len(shared) + constraints.shape[-1]
    extension = solved[..., :traces] + _pad_columns(units, 0, traces)
    reactions = element.form(extension) + _pad_columns(constraints, len(shared), traces)
    rows = [flat(reactions)[nodes] * real[:, None], flat(constraints).T @ flat(extension)]
    return Condensed(
        matrix=jnp.concatenate(rows),
        loads=flat(extension).T @ flat(loads),
        extension=flat(extension),
        offsets=flat(solved[..., traces:] + element.starts),
    )


def _trace_nodes(element: Element, shared: np.ndarray) -> tuple[Array, Array]:
    """The flat tile node of each shared place, and whether it is an unknown.

    In an element that is shorter than its tile, the last place is the element's last node and the
    places just before it are empty.
    """
    last = shared == np.subtract(element.free.shape, 1)
    coordinates = jnp.where(last, element.extent[None], shared)
    nodes = jnp.ravel_multi_index(tuple(coordinates.T), element.free.shape, mode="clip")
    return nodes, (last | (shared < element.extent[None])).all(axis=1) & element.free.ravel()[nodes]


def _interior(element: Element) -> Bool[Array, "*tile_nodes"]:
    interior = element.free
    for axis, index in enumerate(np.indices(element.free.shape, sparse=True)):
        interior &= (index > 0) & (index < element.extent[axis])
    return interior


def _measurements(element: Element) -> Float[Array, "*tile_nodes corners"]:
    """The element's part of the constraint at each of its corners.

    That is the corner's value of the projection onto the hats, times the hat's integral. Both are
    weighted with the coefficient, which keeps correctors short at high contrast.
    """
    axes = tuple(range(element.free.ndim))
    moments = q1.mass([1.0] * len(axes), element.coefficient)(element.hats)
    inverse = inverse_cholesky(jnp.tensordot(element.hats, moments, (axes, axes)), shift=1e-12)
    weights = jnp.diag(moments.sum(axes) * element.constrained)
    return (moments * element.free[..., None]) @ (inverse.T @ inverse @ weights)


def _pad_columns(array: Array, before: int, total: int) -> Array:
    return jnp.pad(
        array, [(0, 0)] * (array.ndim - 1) + [(before, total - before - array.shape[-1])]
    )
