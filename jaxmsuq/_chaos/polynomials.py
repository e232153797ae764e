"""The multivariate basis: products of each variable's orthonormal polynomials."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import is_concrete
from .arrays import AnyArray, host_floats, namespace, nonzero_entries
from .indices import IndexSet, check_degrees
from .variables import Variable


def evaluate_basis(
    variables: Sequence[Variable], indices: IndexSet, xi: ArrayLike
) -> Float[AnyArray, "*shape polynomials"]:
    """`H_a(xi) = prod_m p_(a_m)(xi_m)` for each `a` in `indices`, along the last axis.

    Only the factors that are not constant are multiplied, and variables of one family are traced
    together, so neither the work for a polynomial nor the program grows with unused variables.
    """
    outcomes = host_floats("xi", xi)
    if outcomes.shape[-1:] != (len(variables),):
        raise ValueError(
            f"xi must have {len(variables)} entries along its last axis, one for each variable, "
            f"got shape {outcomes.shape}"
        )
    check_degrees("indices", indices, variables)
    orders = indices.array.max(axis=0).tolist()
    tabulate = _tabulate_on_host if is_concrete(variables, outcomes) else _tabulate_traced
    table, starts = tabulate(variables, orders, outcomes)
    columns, degrees = nonzero_entries(indices.array)
    take = functools.partial(namespace(table).take, table, axis=-1, mode="clip")
    return functools.reduce(operator.mul, map(take, (starts[columns] + degrees).T))


def _tabulate_on_host(
    variables: Sequence[Variable], orders: list[int], xi: np.ndarray
) -> tuple[AnyArray, np.ndarray]:
    """All univariate polynomials side by side, and where those of each variable start."""
    tables = [variable.polynomials(xi[..., m], orders[m]) for m, variable in enumerate(variables)]
    return np.concatenate(tables, axis=-1), np.cumsum([0, *orders[:-1]]) + np.arange(len(orders))


def _tabulate_traced(
    variables: Sequence[Variable], orders: list[int], xi: AnyArray
) -> tuple[AnyArray, np.ndarray]:
    tables: list[Array] = []
    starts = np.zeros(len(variables), int)
    for members in _families(variables):
        order = max(orders[m] for m in members)
        starts[members] = sum(t.shape[-1] for t in tables) + (order + 1) * np.arange(len(members))
        stacked = jax.tree.map(_stack, *(variables[m] for m in members))
        table = _family_polynomials(stacked, xi[..., np.array(members)], order)
        tables.append(table.reshape(*xi.shape[:-1], len(members) * (order + 1)))
    return jnp.concatenate(tables, axis=-1), starts


def _family_polynomials(stacked: Variable, xi: AnyArray, order: int) -> Array:
    each = jax.vmap(lambda variable, x: variable.polynomials(x, order), (0, -1), -2)
    return jnp.asarray(each(stacked, xi))


def _families(variables: Sequence[Variable]) -> list[list[int]]:
    """The places of the variables, grouped so that the leaves of each group can be stacked."""
    groups: dict[Any, list[int]] = {}
    for place, variable in enumerate(variables):
        leaves, structure = jax.tree.flatten(variable)
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(place)
    return list(groups.values())


def _stack(*leaves: AnyArray) -> AnyArray:
    return namespace(leaves).stack(leaves)
