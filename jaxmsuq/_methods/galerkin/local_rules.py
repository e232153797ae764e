"""Expectations in each cell, over only the variables on which the cell depends.

Variables that never meet in a cell, and whose laws differ only by a shift and a scale, get one
*colour*. They can step through the nodes of a rule together, so one evaluation of the whole field
serves them all: a hundred regions with a variable each cost as much as one.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._chaos.arrays import AnyArray, unique_rows
from ..._chaos.indices import IndexSet, count_tensor
from ..._chaos.polynomials import evaluate_basis
from ..._chaos.projection import smolyak_projection
from ..._chaos.quadrature import Rule, rule_sizes, tensor_gauss
from ..._chaos.variables import Normal, Uniform, Variable, from_standard
from ..._checks import is_concrete
from ..._linalg.batching import batch_size
from ..._linalg.memory import require_memory

Integrand = Callable[[Array], Float[Array, "terms cells"]]
"""A pytree that maps one outcome to some numbers in each cell."""

_TENSOR_NODES = 4096
"""The size of tensor rule to aim for. A sparse grid takes over where the coarsest is larger."""
_SPARE_POINTS = 48
"""The most points beyond the degree, shared among a cell's variables. `|b|` can have a kink."""
_SPARE_IN_TAILS = 8
"""The same for one unbounded variable, whose outer nodes would else be absurdly unlikely."""


class Region(NamedTuple):
    """The cells whose variables have the same colours."""

    cells: Int[np.ndarray, " cells"]
    members: Bool[np.ndarray, "colours variables"]
    degrees: Int[np.ndarray, "local colours"]
    """The polynomials of the colours that are integrated against."""
    targets: Int[np.ndarray, "cells local"]
    """The place of each among the polynomials of all variables."""


class LocalRules(NamedTuple):
    """How to find `E[g H_k]` in every cell, for every `H_k` of `factors` where it is not zero."""

    variables: tuple[Variable, ...]
    indices: IndexSet
    factors: IndexSet
    regions: list[Region]

    def integrate(
        self, integrand: Integrand, points: int | None, check: Callable[[AnyArray], None]
    ) -> Float[Array, "terms cells factors"]:
        """The expectations. `check` first sees the outcomes at which `integrand` is evaluated."""
        means = from_standard(self.variables, [np.zeros(1)] * len(self.variables))
        shape = (*jax.eval_shape(_call, integrand, means[0]).shape, len(self.factors))
        job = f"Integrating against {len(self.factors):,} polynomials in {shape[1]:,} cells"
        require_memory(3 * math.prod(shape), job, "Use a lower order or fewer variables.")
        modes = jnp.zeros(shape)
        for region in self.regions:
            nodes, weights = (
                self._rule(region, points) if len(region.members) else (means, np.eye(1))
            )
            check(nodes)
            modes = _store(modes, integrand, region.cells, region.targets, nodes, weights)
        return modes

    def _rule(self, region: Region, points: int | None) -> tuple[AnyArray, AnyArray]:
        """Outcomes of all variables, and the weights times the region's polynomials at each."""
        leaders = [self.variables[first] for first in region.members.argmax(axis=1)]
        degrees = (region.members * self.indices.array.max(axis=0)).max(axis=1)
        rule = choose_rule(leaders, degrees.tolist(), int(self.indices.array[-1].sum()), points)
        job = f"Integrating at {len(rule.weights):,} nodes"
        require_memory(4 * len(rule.weights) * len(region.degrees), job, "Use a lower order.")
        standard = [(x - v.mean) / v.std for v, x in zip(leaders, rule.nodes.T, strict=True)]
        columns = [standard[own.argmax()] * own.any() for own in region.members.T]
        polynomials = evaluate_basis(leaders, IndexSet(region.degrees), rule.nodes)
        return from_standard(self.variables, columns), rule.weights[:, None] * polynomials


def plan_rules(
    variables: tuple[Variable, ...],
    depends: Bool[np.ndarray, "cells variables"],
    indices: IndexSet,
    multiple: int,
) -> LocalRules:
    """Rules for the polynomials of up to `multiple` times the degrees of `indices`."""
    groups, group_of = unique_rows(depends)
    members = _colour(variables, groups)
    palettes, palette_of = unique_rows(groups @ members.T)
    caps = _caps(variables, multiple * indices.array.max(axis=0))
    order, parts = multiple * int(indices.array[-1].sum()), []
    for number, palette in enumerate(palettes):
        own, chosen = members[palette], np.flatnonzero(palette_of == number)
        degrees = _total_degree(order, (own * caps).max(axis=1, initial=0))
        require_memory(4 * len(chosen) * len(degrees) * len(caps), "The rules", "Lower the order.")
        cells = np.flatnonzero(palette_of[group_of] == number)
        rows = (degrees @ own)[None] * groups[chosen][:, None]
        parts.append((cells, own, degrees, rows, np.searchsorted(chosen, group_of[cells])))
    every = np.concatenate([rows.reshape(-1, len(caps)) for *_, rows, _ in parts])
    factors, regions = IndexSet(unique_rows(every)[0]), []
    for cells, own, degrees, rows, group in parts:
        targets = factors.positions(rows.reshape(-1, len(caps))).reshape(rows.shape[:2])
        regions.append(Region(cells, own, degrees, targets[group]))
    return LocalRules(variables, indices, factors, regions)


def choose_rule(
    variables: Sequence[Variable], degrees: list[int], order: int, points: int | None
) -> Rule:
    """A rule for a weight times two polynomials of these `degrees` and this total `order`."""
    if points is not None:
        return tensor_gauss(variables, points)
    least = rule_sizes(variables, [degree + 2 for degree in degrees])
    if (count := count_tensor(least, max(least))) > _TENSOR_NODES:
        sparse = smolyak_projection(variables, order + 2)
        if len(sparse.weights) < count:
            return Rule(sparse.nodes, sparse.weights)
    affordable, sizes = int(_TENSOR_NODES ** (1 / len(variables)) + 1e-9), []
    for variable, degree in zip(variables, degrees, strict=True):
        endless = any(is_concrete(end) and np.isinf(end) for end in variable.support)
        spare = min(_SPARE_POINTS // len(variables), _SPARE_IN_TAILS if endless else _SPARE_POINTS)
        sizes.append(max(degree + 2, min(affordable, degree + spare)))
    return tensor_gauss(variables, sizes)


def _colour(
    variables: tuple[Variable, ...], groups: Bool[np.ndarray, "groups variables"]
) -> Bool[np.ndarray, "colours variables"]:
    """Give each variable in turn the first colour that it can take."""
    meets, colours = groups.T @ groups, list[list[int]]()
    for place, variable in enumerate(variables):
        free = (
            c for c in colours if not meets[place, c].any() and _alike(variables[c[0]], variable)
        )
        if (colour := next(free, None)) is None:
            colours.append([place])
        else:
            colour.append(place)
    return np.array([np.isin(np.arange(len(variables)), colour) for colour in colours])


def _alike(first: Variable, second: Variable) -> bool:
    """Whether two variables are known to have the same law once standardized."""
    if type(first) is type(second) and isinstance(first, Uniform | Normal):
        return True
    with jax.ensure_compile_time_eval():
        return is_concrete(first, second) and bool(eqx.tree_equal(first, second))


def _caps(variables: tuple[Variable, ...], degrees: np.ndarray) -> np.ndarray:
    return np.array(rule_sizes(variables, (degrees + 1).tolist())) - 1


def _total_degree(order: int, caps: np.ndarray) -> np.ndarray:
    if not len(caps):
        return np.zeros((1, 0), int)
    return IndexSet.total_degree(len(caps), order, caps.tolist()).array


def _call(integrand: Integrand, xi: Array) -> Array:
    return integrand(xi)


@jax.jit
def _store(
    modes: Array, integrand: Integrand, cells: Array, targets: Array, nodes: Array, weights: Array
) -> Array:
    """Sum over the nodes a batch at a time, and put the sums in their places."""
    size = batch_size(len(nodes), 4 * math.prod(modes.shape[:2]))

    @jax.checkpoint
    def share(first: Array) -> Array:
        index = first + jnp.arange(size)
        kept = jnp.minimum(index, len(nodes) - 1)
        values = jax.vmap(integrand)(nodes[kept])[..., cells]
        return jnp.tensordot(values, weights[kept] * (index == kept)[:, None], (0, 0))

    zero, firsts = jnp.zeros((len(modes), *targets.shape)), jnp.arange(0, len(nodes), size)
    sums = jax.lax.scan(lambda total, first: (total + share(first), None), zero, firsts)[0]
    return modes.at[:, cells[:, None], targets].set(sums)
