"""Where each variable acts, and which polynomials that makes worth keeping."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._chaos.hierarchy import Block, Hierarchy
from ..._chaos.variables import Variable
from ..._fem.grid import Grid, active_cells
from ..._fem.partition import Partition
from ..._linalg.batching import map_in_batches
from ..._linalg.memory import require_memory
from ..._problem.coefficients import Coefficient

_FEW_VARIABLES, _SMALL_SHARE = 12, 0.25

Influence = Float[np.ndarray, "variables *cells"]
"""The mean square of the relative change that each variable makes in each cell."""


def is_local(coefficient: Coefficient, grid: Grid) -> bool:
    """Whether there are many variables, and they act on small parts of the grid."""
    if len(coefficient.variables) <= _FEW_VARIABLES:
        return False
    acted = np.count_nonzero(influence(coefficient, grid)) / len(coefficient.variables)
    return bool(acted <= _SMALL_SHARE * np.count_nonzero(active_cells(grid)))


def influence(coefficient: Coefficient, grid: Grid) -> Influence:
    """Each variable is moved between two likely values, with all others at either of theirs."""
    count = len(coefficient.variables)
    job = f"Finding where {count:,} variables act"
    require_memory(3 * count * math.prod(grid.shape), job, "Use fewer variables.")
    return np.asarray(_influence(coefficient, grid, likely_values(coefficient.variables)[0]))


def touched_elements(partition: Partition, cells: np.ndarray) -> Bool[np.ndarray, "rows elements"]:
    """For each of some boolean cell arrays, the elements that hold a true cell."""
    for axis, edges in enumerate(partition.edges, 1):
        cells = np.logical_or.reduceat(cells, edges[:-1], axis)
    return cells.reshape(len(cells), -1)


def widen(partition: Partition, layers: tuple[int, ...], elements: np.ndarray) -> np.ndarray:
    """Add `layers` rings to masks of elements, which are along the last axis."""
    return np.asarray(elements[..., partition.nearby_elements(layers)[0]].any(axis=-1))


def likely_values(variables: Sequence[Variable]) -> Float[np.ndarray, "2 2 variables"]:
    """The nodes and then the weights of each variable's Gauss rule of two points."""
    rules = [np.array(v.gauss(min(2, v.max_points or 2))) for v in variables]
    return np.stack([r if r.shape[1] == 2 else r[:, [0, 0]] * [[1], [0.5]] for r in rules], -1)


def neighbouring_blocks(
    partition: Partition, influence: Influence, hierarchy: Hierarchy, order: int
) -> list[Block]:
    """The blocks of up to `order` variables that all act on the same or on adjoining elements."""
    touched = touched_elements(partition, influence > 0)
    adjoin = widen(partition, (1,) * len(partition.counts), touched).astype(float) @ touched.T > 0
    blocks: list[Block] = [()]
    for block in blocks:  # The list grows as it is read.
        if len(block) == order:
            break
        first = block[-1] if block else 0
        others = (np.flatnonzero(adjoin[list(block), first:].all(axis=0)) + first).tolist()
        blocks += [(*block, other) for other in others if hierarchy.can_extend(block, other)]
        require_memory(12 * len(blocks) ** 2, f"Interpolating at order {order}", "Lower it.")
    return blocks


@jax.jit
def _influence(
    coefficient: Coefficient, grid: Grid, ends: Float[Array, "2 variables"]
) -> Float[Array, "variables *cells"]:
    def change(moved: Array) -> Array:
        pairs = jnp.where(moved[None, None], ends[None], ends[:, None])
        cells = jax.vmap(jax.vmap(coefficient))(pairs)
        relative = (cells[:, 1] - cells[:, 0]) / (abs(cells[:, 1]) + abs(cells[:, 0]))
        return jnp.where(active_cells(grid), (relative**2).mean(axis=0), 0.0)

    return map_in_batches(change, jnp.eye(ends.shape[1], dtype=bool), 8 * math.prod(grid.shape))
