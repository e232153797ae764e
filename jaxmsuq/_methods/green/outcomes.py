"""The deterministic Green's operator (3.46) of one outcome, applied to the library's sources."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem.grid import Grid
from ..._problem.advection import Transport
from ..._problem.coefficients import Coefficient
from ..._problem.sources import PointSources, Source
from .segments import Segments

_SHORTEST = 1e-30
"""The length, as a share of the domain's, of a segment between two equal points."""


@final
class Line(eqx.Module):
    """A 1D problem and the nodes of its coarse space, which need not be the grid's."""

    grid: Grid
    transport: Transport
    nodes: Float[Array, " nodes"]

    def respond(
        self,
        xi: Float[Array, " variables"],
        source: Source,
        nodal_loads: Float[Array, "inner columns"],
        outer: Float[Array, "2 columns"],
        points: Float[Array, " points"],
    ) -> Float[Array, "points columns"]:
        """The exact solution at `points`, for `source` plus each column of `nodal_loads`.

        `outer` holds its values at the two ends.
        """
        wells = [part for part in source if isinstance(part, PointSources)]
        lists = [points, self.nodes[1:-1], *(well.points.ravel() for well in wells)]
        ends, (asked, inner, *sites) = self._merge(lists)
        cells = self._cells((ends[:-1] + ends[1:]) / 2)
        segments = self._segments(xi, ends, cells)
        loads = jnp.zeros(len(ends))
        for part in source:
            if not isinstance(part, PointSources):
                values = part(xi) if isinstance(part, Coefficient) else part
                loads += segments.loads(*self._at_ends(values, ends, cells))
        for well, site in zip(wells, sites, strict=True):
            loads = loads.at[site].add(jnp.broadcast_to(well.rates.ravel(), site.shape))
        columns = jnp.broadcast_to(loads[:, None], (len(ends), outer.shape[1]))
        return segments.solve(columns.at[inner].add(nodal_loads), outer)[asked]

    def _merge(self, lists: list[Array]) -> tuple[Array, list[Array]]:
        """All points and the grid's nodes in ascending order, and the places of each list's."""
        (edges,) = self.grid.nodes()
        every = jnp.concatenate([edges[:-1], *lists, edges[-1:]])
        inside = (every - edges[0]) / self.grid.size[0]
        valid = jnp.where((abs(inside - 0.5) <= 0.5 + 1e-9).all(), 1.0, jnp.nan)  # If traced.
        every = jnp.where(
            every < edges[0], edges[0], jnp.where(every > edges[-1], edges[-1], every)
        )
        order = jnp.argsort(every, stable=True)
        places, first, parts = jnp.argsort(order), len(edges) - 1, []
        for points in lists:
            parts.append(places[first : first + len(points)])
            first += len(points)
        return every[order] * valid, parts

    def _cells(self, points: Array) -> Array:
        (edges,) = self.grid.nodes()
        return (
            jnp.searchsorted(edges[1:-1], points, side="right")
            if len(edges) > 2
            else 0 * points.astype(int)
        )

    def _segments(self, xi: Array, ends: Array, cells: Array) -> Segments:
        diffusivity, velocity = self.transport(xi[: len(self.transport.variables)])[:, cells]
        lengths = jnp.diff(ends) + _SHORTEST * self.grid.size[0]
        return Segments(lengths, diffusivity * jnp.where(diffusivity > 0, 1.0, jnp.nan), velocity)

    def _at_ends(self, values: Array, ends: Array, cells: Array) -> tuple[Array, Array]:
        """A number, a cell array or a node array, at the two ends of each segment."""
        if values.shape == self.grid.node_shape:
            sampled = jnp.interp(ends, self.grid.nodes()[0], values)
            return sampled[:-1], sampled[1:]
        level = jnp.broadcast_to(values, self.grid.shape)[cells]
        return level, level
