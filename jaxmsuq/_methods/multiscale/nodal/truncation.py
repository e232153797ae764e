"""Section 5.3: the polynomials in which each coarse node's basis functions are expanded."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Int

from ...._chaos.indices import IndexSet
from ...._fem.grid import Grid
from ...._problem.coefficients import Coefficient, Linear
from ..locality import influence
from .windows import Windows

Truncation = Callable[..., ArrayLike]
"""From the coordinates of a coarse node to the highest degree of each variable."""


class Family(NamedTuple):
    """The nodes that have the same polynomials."""

    nodes: Int[np.ndarray, "nodes axes"]
    indices: IndexSet | None
    field: Coefficient
    """The coefficient, without the terms that are zero on all of their patches."""
    own_indices: IndexSet | None
    """`indices` in the variables of `field`."""


def find_families(
    field: Coefficient,
    grid: Grid,
    windows: Windows,
    order: int,
    truncation: Truncation | None,
    local: bool,
) -> list[Family]:
    """Total degree `order` within the caps of `truncation`; if `local`, in touching variables."""
    if not field.variables:
        return [Family(windows.nodes, None, field, None)]
    shape = (len(windows.nodes), len(field.variables))
    touching = _touching(field, grid, windows) if local else np.ones(shape, bool)
    highest = [min(order + 1, variable.max_points or order + 1) - 1 for variable in field.variables]
    caps = touching * highest
    if truncation is not None:
        caps = np.minimum(caps, _caps(truncation, grid, windows, shape[1]))
    members = defaultdict(list)
    for node, own, touches in zip(windows.nodes, caps.tolist(), touching.tolist(), strict=True):
        members[tuple(own), tuple(touches)].append(node)
    return [
        _family(np.array(nodes), field, IndexSet.total_degree(shape[1], order, own), touches)
        for (own, touches), nodes in members.items()
    ]


def _family(
    nodes: np.ndarray, field: Coefficient, indices: IndexSet, touches: tuple[bool, ...]
) -> Family:
    if all(touches) or not isinstance(field, Linear):
        return Family(nodes, indices, field, indices)
    kept = np.flatnonzero(touches) if any(touches) else np.zeros(1, int)
    own = type(field)(field.base, field.terms[kept], [field.variables[m] for m in kept])
    return Family(nodes, indices, own, IndexSet(indices.array[:, kept]))


def _touching(field: Coefficient, grid: Grid, windows: Windows) -> np.ndarray:
    acting = influence(field, grid).reshape(len(field.variables), -1) > 0
    patches = map(jax.jit(windows), windows.nodes)
    return np.array(
        [acting[:, np.asarray(p.cells)[np.asarray(p.inside)]].any(axis=1) for p in patches]
    )


def _caps(truncation: Truncation, grid: Grid, windows: Windows, count: int) -> np.ndarray:
    fine = np.stack(
        [e[n] for e, n in zip(windows.partition.edges, windows.nodes.T, strict=True)], 1
    )
    rows = []
    for point in (np.asarray(grid.origin) + fine * np.asarray(grid.spacing)).tolist():
        rows.append(caps := np.asarray(truncation(*point)))
        if caps.shape != (count,) or caps.dtype.kind not in "iu" or (caps < 0).any():
            raise ValueError(
                f"truncation must return a whole degree of at least 0 for each of the {count} "
                f"variables, got {caps.tolist()} at {point}"
            )
    return np.array(rows)
