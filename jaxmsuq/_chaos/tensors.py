"""The sparse tensors of expectations that stochastic Galerkin methods are built from."""

from collections.abc import Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from .._linalg.memory import require_memory
from .arrays import AnyArray, namespace, ragged_range, unique_rows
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
        if variable._symmetric:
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
    rule = variable._standard_gauss(min(points, variable.max_points or points))
    values = evaluate(variable._recurrence(max(outer, inner) + 1), rule.nodes)
    weighted = values[:, : outer + 1] * rule.weights[:, None]
    values = values[:, : inner + 1]
    return namespace(rule).einsum("qk,qi,qj->kij", weighted, values, values)
