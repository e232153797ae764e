"""The constrained energy minimization on each element's patch.

Every patch is the same block of condensed elements, with zeros for those outside the grid. Its
unknowns are the nodes between the elements, which nested dissection eliminates, and one multiplier
for each coarse node.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ..._fem.partition import Partition
from ..._linalg.batching import BatchMap
from ..._linalg.constraints import Constraints
from ..._linalg.dissection import factorize, sweep_down, sweep_up
from ..._linalg.dissection_plan import Plan, plan_dissection
from .elements import Condensed

_SHIFT = 1e-10
"""Softens the constraints a little, because on tiny or mostly inactive elements some repeat."""


def patch_plan(partition: Partition, layers: tuple[int, ...]) -> Plan:
    counts = tuple(2 * layer + 1 for layer in layers)
    return plan_dissection(counts, ((True, True),) * len(layers), partition.tile)


def patch_floats(partition: Partition, layers: tuple[int, ...]) -> int:
    """What one patch problem works on."""
    plan = patch_plan(partition, layers)
    return plan.working_floats + 3 * plan.unknowns * math.prod(2 * k + 2 for k in layers)


def patch_corners(layers: tuple[int, ...]) -> np.ndarray:
    """For each element of a patch, the numbers of its corners among the patch's coarse nodes."""
    counts = tuple(2 * layer + 1 for layer in layers)
    return Partition(counts, counts).nearby_nodes((0,) * len(layers))[0]


def solve_patches(
    condensed: Condensed, partition: Partition, layers: tuple[int, ...], each: BatchMap
) -> Float[Array, "elements members traces own"]:
    """The correctors of each element's own loads, as traces on each member of its patch."""
    plan, corners = patch_plan(partition, layers), patch_corners(layers)
    numbers = np.hstack([plan.number(plan.cell_nodes(plan.counts)), plan.unknowns + corners])

    def solve(every: Array, patch: tuple[Array, Array, Array]) -> Array:
        members, exist, loads = patch
        matrices = every[members] * exist[:, None, None]
        return _solve_patch(plan, numbers, matrices, loads)

    patches = (*partition.nearby_elements(layers), condensed.loads)
    return each(Partial(solve, condensed.matrix), patches, patch_floats(partition, layers))


def _solve_patch(
    plan: Plan,
    numbers: np.ndarray,
    matrices: Float[Array, "members traces traces"],
    own_loads: Float[Array, "traces own"],
) -> Float[Array, "members traces own"]:
    def multiply(values: Array) -> Array:
        return jnp.zeros_like(values).at[numbers].add(matrices @ values[numbers])

    loads = jnp.zeros((numbers.max() + 1, own_loads.shape[1]))
    loads = loads.at[numbers[len(numbers) // 2]].set(own_loads)
    solve = _saddle_point_solver(plan, numbers, lax.stop_gradient(matrices))
    return lax.custom_linear_solve(multiply, loads, lambda _, b: solve(b), symmetric=True)[numbers]


def _saddle_point_solver(
    plan: Plan, numbers: np.ndarray, matrices: Array
) -> Callable[[Array], Array]:
    """Eliminate the nodes, and then the multipliers by their Schur complement."""
    nodes, size = numbers.shape[1] - 2 ** len(plan.counts), plan.unknowns
    factors = factorize(plan, matrices[:, :nodes, :nodes].reshape(*plan.counts, nodes, nodes))
    multipliers = numbers.max() + 1 - size
    index = (numbers[:, :, None], numbers[:, None, nodes:] - size)
    columns = jnp.zeros((size + multipliers, multipliers)).at[index].add(matrices[:, :, nodes:])
    half_solved = sweep_up(factors, columns[:size])
    constraints = Constraints(half_solved, half_solved, columns[size:], _SHIFT)

    def solve(loads: Array) -> Array:
        halfway, forces = constraints.enforce(sweep_up(factors, loads[:size]), loads[size:])
        return jnp.concatenate([sweep_down(factors, halfway, loads.shape[1]), forces])

    return solve
