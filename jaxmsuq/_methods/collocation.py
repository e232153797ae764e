"""Stochastic collocation: a fine-grid solve at each node of a quadrature rule."""

import math
import warnings
from collections.abc import Sequence
from typing import ClassVar, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._chaos.projection import Projection, smolyak_projection, tensor_projection
from .._chaos.variables import Variable
from .._checks import as_choice, as_count, as_count_or_counts, is_concrete
from .._errors import AccuracyWarning
from .._fem.system import Discretization, System
from .._linalg.batching import map_on_devices
from .._linalg.loops import map_with_progress
from .._linalg.memory import memory_limit, require_memory
from .._problem.coefficients import Coefficient
from .._problem.expansion import DETERMINISTIC, Expansion, StochasticBasis
from .._problem.model import Method, Model
from .._problem.outcomes import OutcomeSolver
from .._problem.positivity import check_reached
from .._problem.problems import Problem, discretize, positive_field
from .._problem.sources import Source, match_variables

_KEPT_SHARE = 0.1
"""The share of the machine's memory that kept factorizations may take."""


@final
class Collocation(Method):
    """A fine-grid solve at each node of a rule, projected onto polynomial chaos without aliasing.

    Give either `level` or `points`. `prepare` keeps the factorizations if they fit in a tenth of
    the memory. Otherwise each source factorizes again, and gets the same result.

    Args:
        level: A Smolyak sparse grid of this level. Level 1 is one node.
        points: A tensor Gauss rule with this many points for each variable, or a count for each.
        rule: What a sparse grid is built from: `"gauss"` or, for uniform variables, the nested
            `"clenshaw-curtis"` and `"patterson"` (the delayed Gauss-Patterson rule).
    """

    level: int | None = eqx.field(static=True)
    points: int | tuple[int, ...] | None = eqx.field(static=True)
    rule: str = eqx.field(static=True)

    _solves: ClassVar[tuple[type, ...]] = get_args(Problem)

    def __init__(
        self,
        level: int | None = None,
        points: int | Sequence[int] | None = None,
        *,
        rule: str = "gauss",
    ) -> None:
        if (level is None) == (points is None):
            raise ValueError(f"give either level or points, got level={level} and points={points}")
        self.level = None if level is None else as_count("level", level)
        self.points = None if points is None else as_count_or_counts("points", points)
        self.rule = as_choice("rule", rule, ("gauss", "clenshaw-curtis", "patterson"))
        if points is not None and rule != "gauss":
            raise ValueError(f"rule={rule!r} builds sparse grids: give level instead of points")

    def _prepare(self, problem: Problem) -> Model:
        discretization, coefficient = discretize(problem), problem.coefficient
        discretization.require_memory()
        if not coefficient.variables:
            return CollocationModel(discretization, coefficient, self, None, None)
        projection = self._projection(coefficient.variables)
        check_reached(*positive_field(problem), problem.grid, projection.nodes)
        systems = None
        each = discretization.factor_floats + 4 * math.prod(problem.grid.node_shape)
        if 8 * each * len(projection.nodes) <= _KEPT_SHARE * memory_limit():
            shared, nodes = (discretization, coefficient), projection.nodes
            systems = map_with_progress(
                _factorize, shared, nodes, discretization.working_floats, "Factorizing"
            )
        return CollocationModel(
            discretization, coefficient, self, jax.device_put(projection), systems
        )

    def _projection(self, variables: Sequence[Variable]) -> Projection:
        if self.points is not None:
            return tensor_projection(variables, self.points)
        assert self.level is not None
        return smolyak_projection(variables, self.level, self.rule)


@final
class CollocationModel(Model):
    coefficient: Coefficient
    method: Collocation
    projection: Projection | None
    """`None` if the variables, if any, come with the source."""
    systems: System | None

    def _answer(self, source: Source) -> Expansion:
        variables = match_variables(source, self.coefficient.variables)
        solver = OutcomeSolver(self._discretization, self.coefficient, source, self.quantity)
        if not variables:
            return _deterministic(solver)
        projection = self.projection or self.method._projection(variables)
        count = len(projection.nodes)
        remedy = "Use a smaller rule, observe a quantity instead of the field, or use Sampling."
        require_memory(4 * count * math.prod(solver.shape), f"A rule of {count:,} nodes", remedy)
        if self.systems is None:
            values = map_with_progress(
                OutcomeSolver.__call__, solver, projection.nodes, solver.floats, "Solving"
            )
        else:
            values = _substitute(solver, projection.nodes, self.systems)
        solution, negative = _expand(projection, variables, values)
        if is_concrete(negative) and negative:
            warnings.warn(
                f"The sparse grid's negative weights give a negative variance in {negative} of "
                f"{values[0].size} entries, so it is too coarse for this problem. The variance "
                "returned is that of the chaos expansion, and is unreliable too. Raise level, or "
                "use points=.",
                AccuracyWarning,
                stacklevel=3,
            )
        return solution


def _factorize(shared: tuple[Discretization, Coefficient], xi: Array) -> System:
    discretization, coefficient = shared
    return discretization.factorize(coefficient(xi))


@jax.jit
def _deterministic(solver: OutcomeSolver) -> Expansion:
    return Expansion(solver(jnp.zeros(0))[None], DETERMINISTIC)


@jax.jit
def _substitute(solver: OutcomeSolver, nodes: Array, systems: System) -> Array:
    solve = jax.tree_util.Partial(lambda solver, item: solver(*item), solver)
    return map_on_devices(solve, (nodes, systems), solver.floats)


@jax.jit
def _expand(
    projection: Projection, variables: tuple[Variable, ...], values: Float[Array, "nodes *shape"]
) -> tuple[Expansion, Array]:
    """The expansion, and the number of entries whose variance by the rule itself is negative."""
    # Projecting differences leaves no rounding in the fluctuation where the solution is fixed.
    modes = jnp.asarray(projection.coefficients(values - values[:1])).at[0].add(values[0])
    variance = jnp.tensordot(projection.weights, (values - modes[:1]) ** 2, 1)
    rounding = 1e-20 * jnp.tensordot(jnp.abs(projection.weights), values**2, 1).max()
    basis = StochasticBasis(variables, projection.indices)
    return Expansion(modes, basis), (variance < -rounding).sum()
