"""Reducing a source to a combination of coarse hat functions and listed loads."""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._fem import q1
from ..._fem.grid import Grid, active_cells
from ..._fem.partition import Partition, prolong
from ..._fem.system import mass_form
from ..._linalg.banded import Band, BandedInverse, BandedMatrix
from ..._linalg.cholesky import inverse_cholesky
from ..._problem.sources import (
    RANDOM_SOURCE_METHODS,
    Source,
    SourceLike,
    as_source,
    check_finite,
    require_deterministic,
)

_NEGLIGIBLE = 1e-12
"""The share of a listed load's squared norm below which the other loads count as containing it."""


class Coordinates(NamedTuple):
    """A source as the model sees it."""

    hats: Float[Array, "*coarse_nodes"]
    listed: Float[Array, " listed"]


@final
class CoarseSources(eqx.Module):
    """The L2 projection of loads onto the coarse hats and the listed loads."""

    grid: Grid
    partition: Partition = eqx.field(static=True)
    hats: tuple[Float[Array, "nodes coarse_nodes"], ...]
    coarse_mass: BandedInverse
    norms: Float[Array, "2 *nodes"]
    """The weights of a load's squared norms: as it is, and divided by the coefficient."""
    listed_hats: Float[Array, "listed *coarse_nodes"]
    listed_rest: Float[Array, "listed *nodes"]
    """What the hats leave of each listed load."""
    whitening: Float[Array, "listed listed"]

    def __init__(
        self,
        grid: Grid,
        partition: Partition,
        listed: Float[Array, "listed *nodes"],
        cells: Float[Array, "snapshots *cells"],
    ) -> None:
        self.grid, self.partition = grid, partition
        self.hats = partition.hats()
        self.coarse_mass = BandedInverse(_coarse_mass(grid, partition))
        lumped = mass_form(grid)(jnp.ones(grid.node_shape))
        inverse_mass = jnp.where(lumped > 0, 1 / jnp.where(lumped > 0, lumped, 1.0), 0.0)
        self.norms = jnp.stack([inverse_mass, inverse_mass / _relative_at_nodes(grid, cells) ** 2])
        hats, rest = _split_by_hats(grid, self.hats, self.coarse_mass, jnp.moveaxis(listed, 0, -1))
        self.listed_hats, self.listed_rest = jnp.moveaxis(hats, -1, 0), jnp.moveaxis(rest, -1, 0)
        weighted, axes = self.listed_rest * inverse_mass[None], tuple(range(1, listed.ndim))
        gram = jnp.tensordot(weighted, self.listed_rest, (axes, axes))
        sizes = (listed**2 * inverse_mass[None]).sum(axes)
        self.whitening = inverse_cholesky(gram + _NEGLIGIBLE * jnp.diag(sizes))

    def __call__(self, load: Float[Array, "*nodes"]) -> tuple[Coordinates, Float[Array, ""]]:
        """The coordinates of a load, and the share of it that they miss.

        The share compares what is missed with the load's projection on the hats. A listed well has
        a huge L2 norm, and would otherwise hide whatever else is missed. It is measured a second
        time with the load divided by the coefficient, because in tight rock a little misplaced load
        moves the solution a lot, and the larger share counts.
        """
        hats, rest = _split_by_hats(self.grid, self.hats, self.coarse_mass, load[..., None])
        hats, rest, listed = hats[..., 0], rest[..., 0], jnp.zeros(0)
        weights = self.norms.reshape(2, -1)
        sizes = weights @ ((load - rest) ** 2 + 1e-6 * rest**2).ravel()
        if len(self.whitening):
            products = jnp.tensordot(self.listed_rest, rest * self.norms[0], load.ndim)
            listed = self.whitening.T @ (self.whitening @ products)
            hats -= jnp.tensordot(listed, self.listed_hats, 1)
            rest -= jnp.tensordot(listed, self.listed_rest, 1)
            # A well's projection reaches into tight rock that the well itself does not.
            smooth = mass_form(self.grid)(prolong(self.hats, hats))
            sizes = sizes.at[1].set(sizes[0] + weights[1] @ smooth.ravel() ** 2)
        missed = weights @ rest.ravel() ** 2
        shares = lax.stop_gradient(missed / jnp.where(sizes == 0, 1.0, sizes + missed))
        return Coordinates(hats, listed), shares.max() ** 0.5

    def load(self, coordinates: Coordinates) -> Float[Array, "*nodes"]:
        """The load that `coordinates` stand for."""
        hats = coordinates.hats + jnp.tensordot(coordinates.listed, self.listed_hats, 1)
        smooth = mass_form(self.grid)(prolong(self.hats, hats))
        return smooth + jnp.tensordot(coordinates.listed, self.listed_rest, 1)

    def listed_loads(self) -> Float[Array, "listed *nodes"]:
        """The loads that were listed."""
        hats = self.zero().hats
        return jax.vmap(lambda unit: self.load(Coordinates(hats, unit)))(
            jnp.eye(len(self.whitening))
        )

    def zero(self) -> Coordinates:
        return Coordinates(jnp.zeros(self.partition.node_shape), jnp.zeros(len(self.whitening)))


coarse_sources = jax.jit(CoarseSources, static_argnums=1)


def checked_source(name: str, value: SourceLike, grid: Grid) -> Source:
    """A source that an offline stage takes: deterministic and finite."""
    source = as_source(name, value, grid)
    require_deterministic(name, source, RANDOM_SOURCE_METHODS)
    check_finite(name, source, grid)
    return source


def _relative_at_nodes(
    grid: Grid, cells: Float[Array, "snapshots *cells"]
) -> Float[Array, "*nodes"]:
    """The typical coefficient around each node, over its geometric mean on the grid."""
    active = active_cells(grid)
    logarithm = jnp.log(jnp.where(active[None], lax.stop_gradient(cells), 1.0)).mean(axis=0)
    relative = jnp.exp(logarithm - logarithm.sum() / active.sum()) * active
    count = q1.spread(active)
    return jnp.where(count > 0, q1.spread(relative) / jnp.maximum(count, 1.0), 1.0)


def _split_by_hats(
    grid: Grid, hats: tuple[Array, ...], coarse_mass: BandedInverse, loads: Array
) -> tuple[Array, Array]:
    """The hats' coefficients for columns of loads, and what they leave of the loads."""
    coefficients = coarse_mass(prolong([hat.T for hat in hats], loads))
    if grid.active is None:  # The mass matrix then acts along each axis on its own.
        lines = zip(grid.spacing, grid.shape, hats, strict=True)
        hat_loads = [q1.mass([step], jnp.ones(count))(hat) for step, count, hat in lines]
        return coefficients, loads - prolong(hat_loads, coefficients)
    return coefficients, loads - mass_form(grid)(prolong(hats, coefficients))


def _coarse_mass(grid: Grid, partition: Partition) -> BandedMatrix:
    def element(active: Array, hats: Array) -> Array:
        axes = tuple(range(grid.dimension))
        return jnp.tensordot(hats, q1.mass(grid.spacing, active)(hats), (axes, axes))

    parts = jax.vmap(element)(partition.cell_tiles(active_cells(grid)), partition.hat_tiles())
    corners, _ = partition.nearby_nodes((0,) * grid.dimension)
    return BandedMatrix(Band(partition.node_shape, (1,) * grid.dimension), corners, parts)
