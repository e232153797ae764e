"""The fine-grid operator and its solvers."""

import math
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._checks import is_concrete
from .._linalg.batching import batch_size
from .._linalg.dissection import Factorization, Multiplied, factorize, solve_nodes
from .._linalg.dissection_plan import Closed, Plan, plan_dissection
from .._linalg.lower_upper import LowerUpper, factorize_general, solve_refined
from .._linalg.memory import require_memory
from . import q1
from .boundary import Boundary
from .grid import Grid, active_cells
from .multigrid import FLOATS_PER_NODE, MOST_ITERATIONS, Coarsening, Multigrid, plan_coarsening

SINGULAR = (
    "The system is singular to working precision: the coefficient's contrast is too high for "
    "float64, or part of the domain is all but cut off from every Dirichlet and Robin node. Make "
    "nearly impermeable cells inactive, or raise their coefficient."
)
"""Why a direct solve fails, and what to do."""
SINGULAR_FLOW = (
    "The system is singular to working precision. A fast flow does that where its streamlines do "
    "not come from a Dirichlet or Robin node: fix the value at every inlet, and check for cells "
    "that the flow leaves on all sides. On an under-resolved mesh use VariationalMultiscale, and "
    "check that a random velocity is finite at every outcome."
)
"""The same with advection."""

_WIDEST_FACTORIZED = 1200
_MANY_LOADS = 16
_ENERGY_SLACK = 1e-4
"""The share by which a solution's energy may differ from its load's work before it is refused."""


@final
class System(eqx.Module):
    """A factorized form on the `free` nodes, with all others held at zero."""

    form: q1.Form
    free: Bool[Array, "*nodes"]
    factors: Factorization | Multiplied | LowerUpper | Multigrid

    def __init__(
        self,
        form: q1.Form,
        free: Bool[Array, "*nodes"],
        closed: Closed,
        coarsening: Coarsening | None = None,
    ) -> None:
        self.form, self.free = form, free
        if coarsening is not None:
            self.factors = Multigrid(form, free, coarsening)
            return
        plan = plan_dissection(form.weights.shape[1:], closed)
        kept = jnp.stack(q1.corners(free, free.ndim), axis=-1)
        matrices = jnp.where(kept[..., :, None] & kept[..., None, :], form.cell_matrices(), 0.0)
        self.factors = (factorize if form.symmetric else factorize_general)(plan, matrices)

    def for_many_loads(self) -> "System":
        """The same system, in the form that is faster for tens of columns."""
        if not isinstance(self.factors, Factorization):
            return self
        return eqx.tree_at(lambda system: system.factors, self, Multiplied(self.factors))

    def solve(self, loads: Float[Array, "*nodes columns"]) -> Float[Array, "*nodes columns"]:
        """Solve for many loads at once. Derivatives of every order come from more such solves.

        If a solution's energy is not the work of its load, the system is singular to working
        precision and the result is NaN, in the solves for derivatives too. A form that is not
        symmetric is judged by iterative refinement instead.
        """
        free, form = self.free[..., None], self.form

        def multiply(values: Array) -> Array:
            return jnp.where(free, form(jnp.where(free, values, 0.0)), 0.0)

        if isinstance(self.factors, LowerUpper):
            values = solve_refined(multiply, self.factors, jnp.where(free, loads, 0.0))
            return values * free  # Not `where`, so that a failure shows at every node.
        fixed = lax.stop_gradient(self)
        return lax.custom_linear_solve(
            multiply, loads, lambda _, loads: _solve_checked(fixed, loads), symmetric=True
        )


def _substitute(system: System, loads: Array) -> Array:
    factors, free = system.factors, system.free[..., None]
    if isinstance(factors, Multigrid):
        return jnp.moveaxis(lax.map(factors, jnp.moveaxis(loads, -1, 0))[0], 0, -1) * free
    assert not isinstance(factors, LowerUpper)
    return solve_nodes(factors, loads)


def _checked(form: q1.Form, values: Array, loads: Array) -> Array:
    """`values`, or NaN unless the energy of a blend of them is the work of its load."""
    return jnp.where(_is_balanced(form, values, loads), values, jnp.nan)


def _is_balanced(form: q1.Form, values: Array, loads: Array) -> Bool[Array, ""]:
    blend = np.sqrt(1.0 + np.arange(loads.shape[-1]))
    sample = values @ blend
    work, energy = jnp.vdot(sample, loads @ blend), jnp.vdot(sample, form(sample))
    return abs(energy - work) <= _ENERGY_SLACK * work


def _solve_one(system: System, loads: Array) -> Array:
    loads = jnp.where(system.free[..., None], loads, 0.0)
    return _checked(system.form, _substitute(system, loads), loads)


_solve_checked = jax.custom_batching.custom_vmap(_solve_one)


@_solve_checked.def_vmap
def _solve_batch(count: int, batched: list[Any], system: System, loads: Array) -> tuple[Any, bool]:
    """Many loads for one system become columns, a few at a time. Each still fails on its own."""
    if any(jax.tree.leaves(batched[0])) or loads.shape[-1] > 1 or count < _MANY_LOADS:
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
        return jax.vmap(_solve_one, axes)(system, loads), True
    many, width = system.for_many_loads(), batch_size(count, 3 * system.free.size)

    def each(values: Array, loads: Array) -> Array:
        check = jax.vmap(_checked, (None, -2, -2), -1)
        return check(system.form, values[..., None], loads[..., None])[..., 0, :]

    def store(results: Array, first: Array) -> tuple[Array, None]:
        own = jnp.moveaxis(lax.dynamic_slice_in_dim(loads[..., 0], first, width), 0, -1)
        own = jnp.where(system.free[..., None], own, 0.0)
        values = _substitute(many, own)
        values = lax.cond(_is_balanced(many.form, values, own), lambda x, _: x, each, values, own)
        values = jnp.moveaxis(values, -1, 0)
        return lax.dynamic_update_slice_in_dim(results, values, first, 0), None

    results = jnp.zeros(loads.shape[:-1])
    return lax.scan(store, results, jnp.arange(0, count, width))[0][..., None], True


@final
class Discretization(eqx.Module):
    """All of `-div(a diag(anisotropy) grad u)` and its conditions but the cell array `a`."""

    grid: Grid
    boundary: Boundary
    anisotropy: Float[Array, "..."]
    advective: bool = eqx.field(static=True, default=False)
    """Whether `b . grad u` is added. The cell array is then a stack of `a` and each part of `b`."""
    coarsening: Coarsening | None = eqx.field(static=True, default=None)
    """If given, multigrid takes the place of a factorization."""

    @property
    def plan(self) -> Plan:
        return plan_dissection(self.grid.shape, self.boundary.closed(self.grid))

    @property
    def factor_floats(self) -> int:
        """The size of a factorization."""
        if self.coarsening is not None:
            return FLOATS_PER_NODE * math.prod(self.grid.node_shape)
        return self.plan.factor_floats * (2 if self.advective else 1)

    @property
    def working_floats(self) -> int:
        """The most that is held at once while factorizing."""
        if self.coarsening is not None:
            return 3 * self.factor_floats
        return self.plan.working_floats * (2 if self.advective else 1)

    @property
    def failure(self) -> str:
        """Why a solve fails, and what to do."""
        if self.coarsening is not None:
            return f"Multigrid did not converge within {MOST_ITERATIONS:,} steps, or: {SINGULAR}"
        return SINGULAR_FLOW if self.advective else SINGULAR

    def stiffness(self, cells: Float[Array, "*cells"]) -> q1.Form:
        """The operator without its Robin terms. It is NaN where `cells` is not positive."""
        grid = self.grid
        active = active_cells(grid)[..., None]
        anisotropy = jnp.broadcast_to(self.anisotropy, (*grid.shape, grid.dimension))
        cells, anisotropy = (jnp.where(active, x, 1.0) for x in (cells[..., None], anisotropy))
        # A product, because `where` would give the NaN a derivative of zero.
        validity = jnp.where((cells > 0) & (anisotropy > 0), active, jnp.nan)
        return q1.stiffness(grid.spacing, jnp.moveaxis(validity * cells * anisotropy, -1, 0))

    def form(self, cells: Float[Array, "*cells"]) -> q1.Form:
        """The whole operator. With advection, its first weights are the velocity."""
        grid = self.grid
        if self.advective:
            velocity = jnp.where(active_cells(grid)[None], cells[1:], 0.0)
            inner = q1.advection(grid.spacing, velocity) + self.stiffness(cells[0])
        else:
            inner = self.stiffness(cells)
        return sum(self.boundary.exchange_forms(grid), inner)

    def factorize(self, cells: Float[Array, "*cells"]) -> System:
        grid = self.grid
        free, closed = self.boundary.free(grid), self.boundary.closed(grid)
        return System(self.form(cells), free, closed, self.coarsening)

    def boundary_load(self, form: q1.Form) -> Float[Array, "*nodes"]:
        """The load whose solution, plus the prescribed values, answers the boundary data."""
        natural = q1.assemble(self.boundary.cell_loads(self.grid))
        return natural - form(self.boundary.values(self.grid))

    def solve(self, system: System, load: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """The solution for a source's load and the boundary data."""
        if self.boundary.homogeneous:
            return system.solve(load[..., None])[..., 0]
        values = system.solve((load + self.boundary_load(system.form))[..., None])[..., 0]
        return values + self.boundary.values(self.grid)

    def require_memory(self) -> None:
        """Refuse a grid that cannot be factorized here."""
        job = f"Factorizing a grid of {' x '.join(map(str, self.grid.shape))} cells"
        remedy = "Use fewer cells."
        # The plan of a hopeless grid is itself large, so first count what any plan must hold.
        front = 0 if self.coarsening else _cross_section(self.grid)
        require_memory(2 * front**2 + 30 * math.prod(self.grid.shape), job, remedy)
        require_memory(self.working_floats, job, remedy)


def choose_coarsening(grid: Grid, anisotropy: Array) -> Coarsening | None:
    """The plan for multigrid, or `None` if a factorization is the better solver.

    An axis that is strongly coupled in only part of the grid still needs the lines, so this goes by
    the mean of the anisotropy. One that is being traced counts as none.
    """
    if grid.dimension < 3 or _cross_section(grid) <= _WIDEST_FACTORIZED:
        return None
    typical = np.ones(3)
    if is_concrete(anisotropy):
        rows = np.asarray(anisotropy) * np.ones(3)
        typical = np.nanmean(rows.reshape(-1, 3), axis=0)
    return plan_coarsening(grid.node_shape, (typical / np.square(grid.spacing)).tolist())


def _cross_section(grid: Grid) -> int:
    """The cells across the longest axis, which set the size of a factorization's largest front."""
    return math.prod(sorted(grid.shape)[:-1])


factorize_cells = jax.jit(Discretization.factorize)
"""One compiled factorization for every method."""


def mass_form(grid: Grid) -> q1.Form:
    """The L2 product over the active cells."""
    return q1.mass(grid.spacing, active_cells(grid))
