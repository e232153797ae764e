"""The online stage."""

import abc
import dataclasses
import math
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fem.partition import Partition
from ..._linalg.batching import map_in_batches
from ..._linalg.memory import require_memory
from ..._linalg.threads import one_blas_thread
from ..._problem.expansion import Expansion, StochasticBasis
from ..._problem.model import Model
from ..._problem.quantities import Flux, Quantity, measure, measure_field
from ..._problem.sources import RANDOM_SOURCE_METHODS, Source, load_vector, require_deterministic
from .coarse_sources import CoarseSources, Coordinates
from .responses import DenseResponse, Response, basis_modes


class FluxSnapshots(NamedTuple):
    """What a flux is built from. Fluxes have functions of the variables of their own."""

    cells: Float[Array, "snapshots *cells"]
    mixing: Float[Array, "modes snapshots"]
    basis: StochasticBasis


@final
class Basis(eqx.Module):
    """The modes of the solutions for every coordinate of a source, and what they multiply."""

    smooth: Response
    """For the hats."""
    particular: DenseResponse
    """For the boundary data, unless they are zero, and then for each listed load."""
    stochastic: StochasticBasis
    fluxes: FluxSnapshots | None
    tiling: Partition | None = eqx.field(static=True, default=None)
    """If given, both responses give tiles, with the modes along the last axis."""


class CoarseModel(Model):
    """What the default basis and the paper's have in common."""

    sources: CoarseSources
    basis: eqx.AbstractVar[Any]

    @property
    def _stochastic(self) -> StochasticBasis:
        return self.basis.stochastic

    def _answer(self, source: Source) -> Expansion:
        return self._respond(self._load(source))

    def _load(self, source: Source) -> Float[Array, "*nodes"]:
        require_deterministic("source", source, RANDOM_SOURCE_METHODS)
        return load_vector(source, self.grid)

    @abc.abstractmethod
    def _respond(self, load: Float[Array, "*nodes"]) -> Expansion:
        """The solution for a load vector."""

    @abc.abstractmethod
    def _resolved(self, load: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """The part of a load for which the coarse grid causes no error."""

    @abc.abstractmethod
    def _basis_function(self, node: tuple[int, ...], polynomial: int) -> Expansion: ...


def field_model(model: Model) -> CoarseModel:
    """Refuse all but a `Multiscale` model of the whole field."""
    if not isinstance(model, CoarseModel):
        raise ValueError(f"model must be prepared with Multiscale, got a {type(model).__name__}")
    if model.quantity is not None:
        raise ValueError("model observes a quantity: pass the model that it came from")
    return model


@final
class MultiscaleModel(CoarseModel):
    basis: Basis
    layers: tuple[int, ...] | None = eqx.field(static=True)

    def _respond(self, load: Float[Array, "*nodes"]) -> Expansion:
        return _respond(self.basis, *_project(self.sources, load))

    def _resolved(self, load: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return self.sources.load(self.sources(load)[0])

    def _basis_function(self, node: tuple[int, ...], polynomial: int) -> Expansion:
        if polynomial:
            raise ValueError(
                f"polynomial must be 0, as only the paper's basis has more functions than one for "
                f"each node, got {polynomial}"
            )
        modes = _basis_modes(self.basis.smooth, self.sources.zero().hats.at[node].set(1.0))
        return Expansion(modes, self.basis.stochastic, tiling=self.basis.tiling)

    def _observe(self, quantity: Quantity) -> Model:
        assert self.basis.fluxes is not None
        if isinstance(quantity, Flux):
            self._discretization.require_memory()
            with one_blas_thread():
                tables = jax.block_until_ready(_tabulate_flux(self, quantity))
            stochastic = self.basis.fluxes.basis
        else:
            tables, stochastic = _tabulate_field(self, quantity), self.basis.stochastic
        basis = Basis(DenseResponse(tables[0]), DenseResponse(tables[1]), stochastic, None)
        return dataclasses.replace(self, basis=basis, quantity=quantity)


_project = jax.jit(CoarseSources.__call__)
_basis_modes = jax.jit(basis_modes)


@jax.jit
def _respond(basis: Basis, coordinates: Coordinates, unresolved: Array) -> Expansion:
    modes = basis.smooth(coordinates.hats)
    if count := len(basis.particular.table):
        lifts = jnp.ones(count - len(coordinates.listed))
        modes += basis.particular(jnp.concatenate([lifts, coordinates.listed]))
    return Expansion(modes, basis.stochastic, unresolved, basis.tiling)


@jax.jit
def _tabulate_field(model: MultiscaleModel, quantity: Quantity) -> tuple[Array, Array]:
    """Tabulate a linear quantity by its columns or by its rows, whichever are fewer."""
    grid, zero = model.grid, model.sources.zero().hats
    tiling = model.basis.tiling

    def observe(modes: Array) -> Array:
        fields, axis = (modes, 0) if tiling is None else (tiling.join(modes), -1)
        return jax.vmap(lambda field: measure_field(quantity, grid, field), axis)(fields)

    def respond(hats: Array) -> Array:
        return observe(model.basis.smooth(hats))

    shape = jax.eval_shape(respond, zero).shape
    size, floats = math.prod(shape), shape[0] * math.prod(grid.node_shape) / 4
    require_memory(2 * size * zero.size, "Observing this quantity", "Use fewer points.")
    if isinstance(model.basis.smooth, DenseResponse):
        table = jax.vmap(observe)(model.basis.smooth.table)
    elif zero.size <= size:
        table = map_in_batches(
            lambda i: respond(_unit(zero.shape, i)), jnp.arange(zero.size), floats
        )
    else:
        pull_back = jax.vjp(respond, zero)[1]
        rows = map_in_batches(lambda i: pull_back(_unit(shape, i))[0], jnp.arange(size), floats)
        table = rows.reshape(size, zero.size).T.reshape(zero.size, *shape)
    return table, jax.vmap(observe)(model.basis.particular.table)


@jax.jit
def _tabulate_flux(model: MultiscaleModel, flux: Flux) -> tuple[Array, Array]:
    """Tabulate a flux by one adjoint solve on the fine grid for each snapshot.

    Each snapshot's flux then balances its source exactly, and so does any mixture of them.
    """
    discretization, fluxes = model._discretization, model.basis.fluxes
    assert fluxes is not None

    @jax.checkpoint
    def of_snapshot(cells: Array) -> tuple[Array, Array]:
        system = discretization.factorize(cells)

        def outflow(coordinates: Coordinates) -> Array:
            load = model.sources.load(coordinates)
            values = discretization.solve(system, load)
            return measure(flux, discretization, system.form, values, load)

        offset, slopes = jax.value_and_grad(outflow)(model.sources.zero())
        return slopes.hats.ravel(), jnp.concatenate([offset[None], slopes.listed])

    smooth, particular = jax.lax.map(of_snapshot, fluxes.cells)
    return (fluxes.mixing @ smooth).T, (fluxes.mixing @ particular).T


def _unit(shape: tuple[int, ...], index: Array) -> Array:
    return (jnp.arange(math.prod(shape)) == index).astype(float).reshape(shape)
