"""The problems (20)-(22): least expected energy on a patch, with prescribed coarse moments."""

import dataclasses
import functools
import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...._fem import q1
from ...._fem.boundary import as_boundary
from ...._fem.grid import Grid
from ...._fem.system import Discretization, System
from ...._linalg.conjugate_gradients import solve_symmetric
from ...._linalg.constraints import Constraints
from ...._linalg.loops import map_with_progress
from ...._problem.coupled.operator import Modes, Operator
from .windows import Windows

MOST_ITERATIONS = 2000


@final
class Patch(eqx.Module):
    """One patch's Galerkin matrix, and the mean coefficient's problem that preconditions it."""

    operator: Operator
    mean: System
    first: Int[Array, " axes"]
    by_energy: Constraints
    by_distance: Constraints
    """Enforces the constraints by the shortest step instead."""


@final
class Minimization(eqx.Module):
    """The problems of all nodes that share a set of polynomials, the first `constrained` too."""

    operator: Operator
    window: Discretization
    windows: Windows = eqx.field(static=True)
    polynomials: int = eqx.field(static=True)
    constrained: int = eqx.field(static=True)
    tol: float = eqx.field(static=True)

    def solve(
        self, nodes: Int[np.ndarray, "nodes axes"]
    ) -> Float[Array, "functions *window polynomials"]:
        """The basis function of each node and then each constrained polynomial, or NaN."""
        common = _patch(self, nodes[0]) if self.windows.radius is None else None
        polynomials = np.tile(np.arange(self.constrained), len(nodes))
        targets = np.c_[np.repeat(nodes, self.constrained, axis=0), polynomials]
        floats = working_floats(self.windows, self.polynomials)
        return map_with_progress(_minimize, (self, common), jnp.asarray(targets), floats, "Basis")


def window_discretization(grid: Grid, windows: Windows) -> Discretization:
    """A window with zero on its boundary. Each patch puts in its own anisotropy."""
    with jax.ensure_compile_time_eval():
        window = Grid(windows.shape, tuple(np.multiply(grid.spacing, windows.shape)))
        return Discretization(window, as_boundary(None, window), jnp.ones(()))


def working_floats(windows: Windows, polynomials: int) -> int:
    """What one problem works on."""
    columns = (12 + 3 * 2 ** len(windows.shape)) * polynomials + 4 * math.prod(windows.near)
    return (columns + 150) * math.prod(size + 1 for size in windows.shape)


@jax.jit
def _patch(problem: Minimization, node: Int[Array, " axes"]) -> Patch:
    window, whole = problem.windows(node), problem.operator.discretization
    grid = whole.grid
    anisotropy = jnp.broadcast_to(whole.anisotropy, (*grid.shape, grid.dimension))
    own = dataclasses.replace(
        problem.window, anisotropy=anisotropy.reshape(-1, grid.dimension)[window.cells]
    )
    coupling = problem.operator.coupling.at_cells(window.cells.ravel())
    form = lax.stop_gradient(own.stiffness(coupling.mean.reshape(own.grid.shape)))
    mean = System(form, window.free, own.boundary.closed(own.grid)).for_many_loads()
    lines = zip(grid.spacing, window.hats, strict=True)
    loads = [q1.mass([step], jnp.ones(len(hats) - 1))(hats) for step, hats in lines]
    moments = functools.reduce(jnp.kron, loads).reshape(*own.grid.node_shape, -1)
    moments *= window.free[..., None]
    by_energy = Constraints([moments], [mean.solve(moments)])
    return Patch(
        Operator(own, coupling), mean, window.first, by_energy, Constraints([moments], [moments])
    )


def _minimize(shared: tuple[Minimization, Patch | None], target: Int[Array, " axes+1"]) -> Modes:
    """Correct the mean coefficient's minimizer by conjugate gradients within the constraints."""
    problem, patch = shared
    node, count = target[:-1], problem.constrained
    patch = _patch(problem, node) if patch is None else patch
    free: Bool[Array, "..."] = patch.mean.free[..., None]

    def enforce(constraints: Constraints, modes: Modes, targets: Array | float = 0.0) -> Modes:
        (low,), _ = constraints.enforce([modes[..., :count]], targets)
        return modes.at[..., :count].set(low)

    def project(modes: Modes) -> Modes:
        return enforce(patch.by_distance, jnp.where(free, modes, 0.0))

    near = problem.windows.near
    own = jnp.ravel_multi_index(tuple(node - patch.first), near, mode="clip")
    targets = jnp.zeros((math.prod(near), count)).at[own, target[-1]].set(1.0)
    start = enforce(patch.by_energy, jnp.zeros((*free.shape[:-1], problem.polynomials)), targets)
    change, _ = solve_symmetric(
        lambda modes: project(patch.operator(project(modes))),
        lambda residual: enforce(patch.by_energy, patch.mean.solve(residual)),
        # Most of this load is constraint forces, and a second projection clears their rounding.
        -project(project(patch.operator(start))),
        problem.tol,
        MOST_ITERATIONS,
    )
    return start + project(change)
