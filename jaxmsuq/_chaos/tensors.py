"""The sparse tensors of expectations that stochastic Galerkin methods are built from."""

from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._checks import is_concrete
from .._linalg.memory import require_memory
from .arrays import AnyArray, namespace, on_host, ragged_range, unique_rows
from .indices import IndexSet, check_degrees
from .recurrence import evaluate
from .variables import Variable

_REMEDY = "Use a lower order or fewer variables."


@final
class SparseTensor(eqx.Module):
    """A stack of symmetric matrices, with `values[e]` at `positions[e]`, listed once each.

    Both triangles are listed. The positions do not depend on the variables' parameters.
    """

    positions: Int[AnyArray, "entries 3"]
    values: Float[AnyArray, " entries"]
    shape: tuple[int, int, int] = eqx.field(static=True)

    def dense(self) -> Float[AnyArray, "matrices polynomials polynomials"]:
        """The tensor with its zeros."""
        require_memory(np.prod(self.shape, dtype=float), f"A tensor of shape {self.shape}", _REMEDY)
        if not is_concrete(self):
            return jnp.zeros(self.shape).at[tuple(self.positions.T)].set(self.values)
        tensor = np.zeros(self.shape)
        tensor[tuple(np.asarray(self.positions).T)] = self.values
        return tensor


def linear_products(variables: Sequence[Variable], indices: IndexSet) -> SparseTensor:
    """`E[xi_m H_i H_j]` at `(m, i, j)`, with `xi` in its own units.

    By the recurrence, it vanishes unless `i` and `j` are equal or differ by one in variable `m`.
    """
    check_degrees("indices", indices, variables)
    each, positions, values = np.arange(len(indices)), [], []
    for place, (variable, degrees) in enumerate(zip(variables, indices.array.T, strict=True)):
        diagonal, off_diagonal = variable.recurrence(int(degrees.max()) + 1)
        upper = np.flatnonzero(degrees)
        lower = indices.positions(indices.array[upper] - (np.arange(len(variables)) == place))
        upper, lower = upper[lower >= 0], lower[lower >= 0]
        rows, columns = np.concatenate([each, upper, lower]), np.concatenate([each, lower, upper])
        positions.append(np.stack([np.full_like(rows, place), rows, columns], axis=1))
        coupling = on_host(variable.std) * off_diagonal[degrees[lower]]
        values += [variable.from_standard(diagonal[degrees]), coupling, coupling]
    shape = (len(variables), len(indices), len(indices))
    return SparseTensor(np.concatenate(positions), namespace(values).concatenate(values), shape)


def triple_products(
    variables: Sequence[Variable], indices: IndexSet, factors: IndexSet | None = None
) -> SparseTensor:
    """`E[H_k H_i H_j]` at `(k, i, j)`, for `i` and `j` in `indices` and `k` in `factors`.

    `factors` are the polynomials in which a coefficient is expanded, by default `indices` too.
    Triples are grown one variable at a time and dropped once they vanish, so the work is in
    proportion to the entries that remain.
    """
    sets = (indices if factors is None else factors, indices, indices)
    check_degrees("indices", indices, variables)
    check_degrees("factors", sets[0], variables)
    triples, values = np.zeros((1, 3), int), np.ones(1)
    prefixes = [np.zeros(len(members), int) for members in sets]
    for place, variable in enumerate(variables):
        origins, degrees = np.arange(len(triples)), []
        for axis, members in enumerate(sets):
            longer, prefixes[axis] = unique_rows(np.c_[prefixes[axis], members.array[:, place]])
            kept, triples = _extend(triples, axis, longer[:, 0])
            origins = origins[kept]
            degrees.append(longer[:, 1])
        first, second, third = (
            known[prefix] for known, prefix in zip(degrees, triples.T, strict=True)
        )
        total = first + second + third
        alive = 2 * np.maximum(first, np.maximum(second, third)) <= total
        if variable.symmetric:
            alive &= total % 2 == 0
        table = _univariate_triples(variable, int(degrees[0].max()), int(degrees[1].max()))
        triples = triples[alive]
        values = values[origins[alive]] * table[first[alive], second[alive], third[alive]]
    positions = [np.argsort(prefix)[rank] for prefix, rank in zip(prefixes, triples.T, strict=True)]
    shape = (len(sets[0]), len(indices), len(indices))
    return SparseTensor(np.stack(positions, axis=1), values, shape)


def _extend(triples: np.ndarray, axis: int, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace the prefix along `axis` by each longer one. `parents` lists the prefix of each."""
    children = np.bincount(parents)
    counts = children[triples[:, axis]]
    require_memory(12 * int(counts.sum()), f"Listing {counts.sum():,} triple products", _REMEDY)
    kept, offsets = ragged_range(counts)
    triples = triples[kept]
    triples[:, axis] = (np.cumsum(children) - children)[triples[:, axis]] + offsets
    return kept, triples


def _univariate_triples(variable: Variable, outer: int, inner: int) -> AnyArray:
    """`E[p_k p_i p_j]` for `k` up to `outer` and `i`, `j` up to `inner`, by an exact Gauss rule."""
    points = max(outer + 1, inner + outer // 2 + 1)
    rule = variable.standard_gauss(min(points, variable.max_points or points))
    values = evaluate(variable.recurrence(max(outer, inner) + 1), rule.nodes)
    weighted = values[:, : outer + 1] * rule.weights[:, None]
    values = values[:, : inner + 1]
    return namespace(rule).einsum("qk,qi,qj->kij", weighted, values, values)
