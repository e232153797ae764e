"""Coarse elements, neighbourhoods and oversampled neighbourhoods, as tables of indices.

The neighbourhood of a coarse node is the union of the elements around it. An axis with a single
element is not split: it has one coarse node, whose hat is constant along it. To run under `vmap`,
the boxes of a family are padded to one shape, with indices past the end, which read as zero.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._fem.partition import Partition
from ..._fem.q1 import Form


def gather(values: Array, index: Int[Array, "..."]) -> Array:
    """`values[..., index]`, and zero for an index past the end."""
    return jnp.take(values, index, axis=-1, mode="fill", fill_value=values.dtype.type(0).item())


@final
class Boxes(eqx.Module):
    """The flat indices of the fine cells and nodes in each of some boxes."""

    shape: tuple[int, ...] = eqx.field(static=True)
    cells: Int[Array, "boxes cells"]
    nodes: Int[Array, "boxes nodes"]
    cut: Bool[Array, "boxes nodes"]
    """The nodes on the sides that face away from a neighbourhood's coarse node."""

    @property
    def node_shape(self) -> tuple[int, ...]:
        return tuple(size + 1 for size in self.shape)

    def restrict(self, form: Form, box: Int[Array, ""]) -> Form:
        """The part of a form that lies in one box."""
        weights = gather(form.weights.reshape(len(form.weights), -1), self.cells[box])
        return Form(form.factors, weights.reshape(-1, *self.shape))


@final
class Layout(eqx.Module):
    """The three families of boxes, and the ways between them."""

    shape: tuple[int, ...] = eqx.field(static=True)
    """The number of neighbourhoods along each axis."""
    elements: Boxes
    neighbourhoods: Boxes
    oversampled: Boxes
    hats: Float[Array, "neighbourhoods nodes"]
    inner: Int[Array, "neighbourhoods nodes"]
    """The place of each node of a neighbourhood in the oversampled box."""
    corners: Int[Array, "elements corners"]
    """The neighbourhoods that hold each element."""
    places: Int[Array, "elements corners element_nodes"]
    """The place of each node of an element in those neighbourhoods."""
    owned: Int[Array, "elements element_nodes"]
    """`elements.nodes`, with each fine node left in only one element."""
    owners: Int[Array, " fine_nodes"]
    """The place of each fine node in `owned`."""

    @property
    def count(self) -> int:
        """The number of neighbourhoods."""
        return math.prod(self.shape)

    def to_elements(
        self, functions: Float[Array, "neighbourhoods rows nodes"]
    ) -> Float[Array, "elements corners rows element_nodes"]:
        """Functions on the neighbourhoods, cut into the pieces that lie in each element."""
        return jax.vmap(jax.vmap(lambda i, place: gather(functions[i], place)))(
            self.corners, self.places
        )


class _Spans(NamedTuple):
    """Boxes along one axis: their first and last fine nodes, and which of those ends are cut."""

    first: np.ndarray
    last: np.ndarray
    low_cut: np.ndarray | bool = False
    high_cut: np.ndarray | bool = False

    def table(self, extra: int) -> np.ndarray:
        """The cells (`extra` is 0) or the nodes (1) of each box, padded with -1."""
        table = self.first[:, None] + np.arange((self.last - self.first).max() + extra)
        return np.where(table < self.last[:, None] + extra, table, -1)

    def uncut(self) -> np.ndarray:
        nodes = self.table(1).T
        return ~((nodes == self.first) & self.low_cut | (nodes == self.last) & self.high_cut).T


class _Axis:
    """The layout of a 1D grid with these edges of elements."""

    def __init__(self, edges: np.ndarray) -> None:
        count, size = len(edges) - 1, edges[-1]
        centres = np.arange(count + 1 if count > 1 else 1)
        first, last = edges[np.maximum(centres - 1, 0)], edges[np.minimum(centres + 1, count)]
        cuts, margin = (centres > 0, centres < centres[-1]), -(-np.diff(edges).max() // 3)
        self.elements = _Spans(edges[:-1], edges[1:])
        self.neighbourhoods = _Spans(first, last, *cuts)
        self.oversampled = _Spans((first - margin).clip(0), (last + margin).clip(0, size), *cuts)
        nodes, tiles = self.neighbourhoods.table(1), self.elements.table(1)
        position = np.interp(nodes, edges, np.arange(count + 1) * (count > 1))
        self.hats = np.where(nodes < 0, 0.0, 1 - abs(position - centres[:, None]))
        self.inner = np.where(nodes < 0, -1, nodes - self.oversampled.first[:, None])
        self.corners = np.arange(count)[:, None] + np.arange(min(count, 2))
        places = tiles[:, None] - first[self.corners][..., None]
        self.places = np.where(tiles[:, None] < 0, -1, places)
        self.owned = np.where((tiles == edges[1:, None]) & (tiles < size), -1, tiles)


def make_layout(shape: tuple[int, ...], counts: tuple[int, ...]) -> Layout:
    """The layout of `counts` elements on `shape` cells. Oversampling adds a third of an element."""
    axes = [_Axis(edges) for edges in Partition(shape, counts).edges]
    elements = _boxes([axis.elements for axis in axes], shape)
    neighbourhoods = _boxes([axis.neighbourhoods for axis in axes], shape)
    oversampled = _boxes([axis.oversampled for axis in axes], shape)
    coarse, nodes = tuple(len(axis.hats) for axis in axes), [size + 1 for size in shape]
    owned = _flat([axis.owned for axis in axes], nodes)
    tables = {
        "hats": _product([axis.hats for axis in axes]),
        "inner": _flat([axis.inner for axis in axes], oversampled.node_shape),
        "corners": _flat([axis.corners for axis in axes], coarse),
        "places": _flat([axis.places for axis in axes], neighbourhoods.node_shape),
        "owned": owned,
        "owners": np.argsort(owned, axis=None)[: math.prod(nodes)].astype(np.int32),
    }
    with jax.ensure_compile_time_eval():
        return Layout(coarse, elements, neighbourhoods, oversampled, **jax.device_put(tables))


def _boxes(spans: Sequence[_Spans], shape: tuple[int, ...]) -> Boxes:
    cells = [span.table(0) for span in spans]
    nodes = _flat([span.table(1) for span in spans], [size + 1 for size in shape])
    cut = _product([span.uncut() for span in spans]) == 0
    with jax.ensure_compile_time_eval():
        tables = jax.device_put((_flat(cells, shape), nodes, cut))
    return Boxes(tuple(table.shape[1] for table in cells), *tables)


def _product(tables: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.kron, tables)


def _flat(tables: Sequence[np.ndarray], sizes: Sequence[int]) -> np.ndarray:
    """Flat indices in an array of `sizes`, from a table for each axis in which -1 is padding."""
    index = np.zeros((1,) * tables[0].ndim, int)
    for table, size in zip(tables, sizes, strict=True):
        index = np.kron(index * size, np.ones_like(table)) + np.kron(np.ones_like(index), table)
    exists = _product([table >= 0 for table in tables])
    return np.where(exists, index, math.prod(sizes)).astype(np.int32)
