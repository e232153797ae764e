"""Boundary conditions on a given grid."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jaxtyping import Array, Bool, Float

from .._checks import as_mask, is_concrete, refuse_where
from .._linalg.dissection_plan import Closed
from . import q1
from .conditions import FACES, Condition, Dirichlet, Neumann, Robin, locate_face, on_face
from .fields import active_nodes, sample_at_nodes
from .grid import Grid, active_cells


@final
class NaturalFace(eqx.Module):
    """A face with `a du/dn = flux + exchange * (outside - u)`. Each is a number or a node array."""

    face: str = eqx.field(static=True)
    flux: Array | None
    exchange: Array | None
    outside: Array | None

    def exchange_form(self, grid: Grid) -> q1.Form | None:
        """The part of the operator that this face adds."""
        if self.exchange is None:
            return None
        nodes = jnp.where(on_face(self.face, grid.node_shape), self.exchange, 0.0)
        nodes *= jnp.where((nodes < 0) & active_nodes(grid), jnp.nan, 1.0)  # If it was traced.
        total = sum(q1.corners(jnp.broadcast_to(nodes, grid.node_shape), grid.dimension))
        return face_form(grid, self.face, total / 2 ** (grid.dimension - 1))

    def cell_loads(self, grid: Grid) -> Float[Array, "*cells corners"]:
        """The load that this face adds."""
        form = self.exchange_form(grid) or face_form(grid, self.face, 1.0)
        data = self.flux if self.outside is None else self.outside
        assert data is not None
        used = on_face(self.face, grid.node_shape) & active_nodes(grid)
        return form.cell_loads(jnp.where(used, data, 0.0))


@final
class Boundary(eqx.Module):
    """Conditions whose data are numbers or node arrays."""

    dirichlet: tuple[Dirichlet, ...]
    natural: tuple[NaturalFace, ...]
    homogeneous: bool = eqx.field(static=True)
    """Whether the data are known to be zero without looking at them."""

    def closed(self, grid: Grid) -> Closed:
        """Which sides are wholly fixed."""
        named = {face for condition in self.dirichlet for face in condition.faces}
        axes = range(grid.dimension)
        return tuple((FACES[2 * a] in named, FACES[2 * a + 1] in named) for a in axes)

    def fixed(self, grid: Grid) -> Bool[Array, "*nodes"]:
        """The active nodes whose value is prescribed."""
        fixed = jnp.zeros(grid.node_shape, bool)
        for condition in self.dirichlet:
            fixed |= _covered(condition, grid)
        return fixed & active_nodes(grid)

    def free(self, grid: Grid) -> Bool[Array, "*nodes"]:
        """The active nodes whose value is unknown."""
        return active_nodes(grid) & ~self.fixed(grid)

    def values(self, grid: Grid) -> Float[Array, "*nodes"]:
        """The prescribed values, and zero elsewhere."""
        values = jnp.zeros(grid.node_shape)
        for condition in self.dirichlet:
            values = jnp.where(_covered(condition, grid), condition.value, values)
        return jnp.where(active_nodes(grid), values, 0.0)

    def exchange_forms(self, grid: Grid) -> list[q1.Form]:
        """What the Robin faces add to the operator."""
        return [form for face in self.natural if (form := face.exchange_form(grid)) is not None]

    def cell_loads(self, grid: Grid) -> Float[Array, "*cells corners"]:
        """What the Neumann and Robin faces add to the load."""
        zero = jnp.zeros((*grid.shape, 2**grid.dimension))
        return sum((face.cell_loads(grid) for face in self.natural), zero)


def face_form(grid: Grid, face: str, weight: Any) -> q1.Form:
    """The integral of `weight * u * v` over the active part of a face of the grid."""
    cells = jnp.where(on_face(face, grid.shape) & active_cells(grid), weight, 0.0)
    return q1.face_mass(grid.spacing, *locate_face(face, grid.dimension), cells)


def as_boundary(
    conditions: Condition | Sequence[Condition] | Boundary | None, grid: Grid
) -> Boundary:
    """Sample and check what a user passed as `boundary`."""
    if isinstance(conditions, Boundary):
        return conditions
    if conditions is None:
        return Boundary((Dirichlet(0.0, FACES[: 2 * grid.dimension]),), (), homogeneous=True)
    conditions = conditions if isinstance(conditions, Sequence) else [conditions]
    _check_faces(conditions, grid)
    dirichlet = [_sample_dirichlet(c, grid) for c in conditions if isinstance(c, Dirichlet)]
    natural = [
        _sample_natural(condition, face, grid)
        for condition in conditions
        if not isinstance(condition, Dirichlet)
        for face in condition.faces
    ]
    boundary = Boundary(tuple(dirichlet), tuple(natural), homogeneous=False)
    if is_concrete(grid):
        _check_anchored(boundary, grid)
    return boundary


def _covered(condition: Dirichlet, grid: Grid) -> Any:
    covered = np.zeros((1,) * grid.dimension, bool) if condition.mask is None else condition.mask
    for face in condition.faces:
        covered = jnp.logical_or(covered, on_face(face, grid.node_shape))
    return covered


def _check_faces(conditions: Sequence[Any], grid: Grid) -> None:
    named: set[str] = set()
    for condition in conditions:
        if not isinstance(condition, Condition):
            raise ValueError(
                f"boundary must be a list of Dirichlet, Neumann and Robin conditions, "
                f"got {condition!r}"
            )
        for face in condition.faces:
            locate_face(face, grid.dimension)
            if face in named:
                raise ValueError(f"boundary has two conditions on the face {face!r}")
            named.add(face)


def _sample_dirichlet(condition: Dirichlet, grid: Grid) -> Dirichlet:
    if condition.mask is not None:
        as_mask("the node mask of Dirichlet", condition.mask, grid.node_shape)
    used = _host_nodes(grid, condition.faces, condition.mask)
    if condition.mask is not None and used is not None and not used.any():
        raise ValueError("the node mask of Dirichlet holds no node of an active cell")
    value = _sample("the value of Dirichlet", condition.value, condition.faces, used, grid)
    return Dirichlet(value, condition.faces if condition.mask is None else condition.mask)


def _sample_natural(condition: Neumann | Robin, face: str, grid: Grid) -> NaturalFace:
    used = _host_nodes(grid, (face,))
    if isinstance(condition, Neumann):
        flux = _sample("the flux of Neumann", condition.flux, condition.faces, used, grid)
        return NaturalFace(face, flux, None, None)
    name = "the coefficient of Robin"
    exchange = _sample(name, condition.coefficient, condition.faces, used, grid)
    if used is not None and is_concrete(exchange):
        negative = used & (np.asarray(exchange) < 0)
        refuse_where(negative, exchange, f"{name} must not be negative", "node")
    outside = _sample("the value of Robin", condition.value, condition.faces, used, grid)
    return NaturalFace(face, None, exchange, outside)


def _sample(
    name: str, data: Any, faces: tuple[str, ...], used: np.ndarray | None, grid: Grid
) -> Array:
    """`data` as a number or a node array, finite wherever it is `used`."""
    values = sample_at_nodes(name, data, grid) if callable(data) else data
    shapes = [(), grid.node_shape]
    if len(faces) == 1 and grid.dimension > 1:
        axis, _ = locate_face(faces[0], grid.dimension)
        shapes.append(grid.node_shape[:axis] + grid.node_shape[axis + 1 :])
        if values.shape == shapes[-1]:
            with jax.ensure_compile_time_eval():
                values = jnp.broadcast_to(jnp.expand_dims(values, axis), grid.node_shape)
    if values.shape not in shapes:
        raise ValueError(f"{name} must have one of the shapes {shapes}, got {values.shape}")
    if used is not None and is_concrete(values):
        refuse_where(used & ~np.isfinite(values), values, f"{name} must be finite", "node")
    return values


def _host_nodes(grid: Grid, faces: tuple[str, ...], mask: Any = None) -> Any:
    """The active nodes on `faces` or in `mask`, or None if that is only known at run time."""
    if not is_concrete(grid, mask):
        return None
    nodes = np.zeros(grid.node_shape, bool) if mask is None else np.array(mask)
    for face in faces:
        nodes |= on_face(face, grid.node_shape)
    return nodes & (_regions(grid) > 0)


def _regions(grid: Grid) -> np.ndarray:
    """At each node, the number of its connected region of active cells, or zero."""
    if grid.active is None:
        return np.ones(grid.node_shape, int)
    labels, _ = scipy.ndimage.label(np.asarray(grid.active), np.ones((3,) * grid.dimension))
    return np.max(q1.corners(np.pad(labels, 1), grid.dimension), axis=0)


def _check_anchored(boundary: Boundary, grid: Grid) -> None:
    """Refuse a region whose solution would be known only up to a constant."""
    anchors: list[Any] = [
        (condition.faces, condition.mask, 1.0) for condition in boundary.dirichlet
    ]
    anchors += [((f.face,), None, f.exchange) for f in boundary.natural if f.exchange is not None]
    if not is_concrete(anchors):
        return
    regions = _regions(grid)
    held = [regions[(np.asarray(k) > 0) & _host_nodes(grid, on, mask)] for on, mask, k in anchors]
    floating = np.setdiff1d(regions, np.concatenate([[0], *held]))
    if floating.size:
        cells = np.argwhere(np.min(q1.corners(regions, grid.dimension), axis=0) == floating[0])
        raise ValueError(
            f"boundary leaves the active region of {len(cells)} cells around cell "
            f"{tuple(cells[0].tolist())} with no Dirichlet or Robin node, so its solution is not "
            "unique. Add such a condition there, or make those cells inactive."
        )
