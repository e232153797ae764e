"""The `GreensFunction` operators."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._chaos.indices import IndexSet, as_index_set, as_order, highest_degree
from ..._chaos.polynomials import evaluate_basis
from ..._chaos.projection import tensor_projection
from ..._chaos.variables import Variable
from ..._checks import as_count, as_finite, as_floats, is_concrete, refuse_where
from ..._errors import ConvergenceError
from ..._fem.fields import as_points, checked_points
from ..._fem.grid import Grid
from ..._linalg.memory import require_memory
from ..._problem.advection import AdvectionDiffusion
from ..._problem.expansion import DETERMINISTIC, Expansion, StochasticBasis
from ..._problem.positivity import check_reached
from ..._problem.solution import Solution, safe_root
from ..._problem.sources import Source, SourceLike, as_source, check_finite, match_variables
from .fine_scales import Outcomes, apply_fine, apply_whole, constraint_inverse
from .outcomes import Line

_NODES = 4096
"""The size of rule to aim for by default."""
_SPARE_POINTS, _SPARE_IN_TAILS = 30, 8
"""The most points beyond the degree by default, for a bounded and an unbounded variable."""
_ELEMENT_POINTS = 12


@final
class GreensFunction(eqx.Module):
    """The Green's operator `G` of a 1D `AdvectionDiffusion`, and its fine-scale part `G'`.

    `G' = G - G mu^T (mu G mu^T)^-1 mu G`, where `mu` takes the coarse chaos coefficients at the
    nodes: (3.18) of Jagalur-Mohan, Sahni, Doostan and Oberai, *Variational multiscale analysis: the
    fine-scale Green's function for stochastic partial differential equations*. Both are exact in
    space at any Péclet number. Results are chaos expansions that interpolate a tensor Gauss rule,
    so they suit a few variables.

    Args:
        problem: It must have a `Dirichlet` condition at both ends. The operators hold the ends at
            zero, whatever its values.
        order: The coarse polynomials: a total degree, or a downward-closed `IndexSet`.
        nodes: The ascending nodes of the coarse elements, from one end to the other. They need not
            be evenly spaced, nor nodes of the problem's grid, which is the default.
        points: The Gauss points for each variable. The default is 30 more than the degree for one
            or two bounded variables, and fewer for more.
    """

    _line: Line
    order: int | IndexSet = eqx.field(static=True)
    points: int | None = eqx.field(static=True)
    _own: Outcomes
    _inverse: Float[Array, "constraints constraints"]

    def __init__(
        self,
        problem: AdvectionDiffusion,
        order: int | IndexSet | ArrayLike | Sequence[Sequence[int]],
        nodes: ArrayLike | Sequence[float] | None = None,
        *,
        points: int | None = None,
    ) -> None:
        _check_problem(problem)
        self._line = Line(problem.grid, problem.coefficient, _as_nodes(nodes, problem.grid))
        self.order = as_order(order)
        degree = highest_degree(self.order)
        self.points = None if points is None else as_count("points", points, least=degree + 2)
        self._own = self._outcomes(problem.coefficient.variables)
        check_reached("diffusivity", problem.diffusivity, problem.grid, self._own.nodes)
        self._inverse = constraint_inverse(self._line, self._own)

    @property
    def nodes(self) -> Float[Array, " nodes"]:
        """The nodes of the coarse elements."""
        return self._line.nodes

    def __call__(self, source: SourceLike, at: ArrayLike | None = None) -> Solution:
        """`G source`, the exact solution, at the points `at` or else at the nodes."""
        checked, outcomes, points = self._arguments(source, at)
        return self._checked(apply_whole(self._line, outcomes, checked, points), checked)

    def fine(
        self,
        source: SourceLike,
        at: ArrayLike | None = None,
        coarse: Solution | ArrayLike | None = None,
    ) -> Solution:
        """`G' source` or, given a `coarse` solution `u`, the fine-scale field `G' (source - L u)`.

        Args:
            source: Any source that a model takes.
            at: The points at which to evaluate it. The default is the nodes.
            coarse: A chaos expansion of this order on the nodes, or its coefficients.
        """
        checked, outcomes, points = self._arguments(source, at)
        modes = self._coarse_modes(coarse, outcomes)
        field = apply_fine(self._line, outcomes, self._inverse, checked, modes, points)
        return self._checked(field, checked)

    def indicator(
        self, source: SourceLike, coarse: Solution | ArrayLike
    ) -> Float[Array, " elements"]:
        """The L2 norm of the fine-scale field, over each element and all outcomes.

        It estimates the error of `coarse` there, and shows where to refine.
        """
        places, weights = np.polynomial.legendre.leggauss(_ELEMENT_POINTS)
        halves = jnp.diff(self.nodes)[:, None] / 2
        field = self.fine(source, self.nodes[:-1, None] + halves * (1 + places[None]), coarse)
        return safe_root((halves * (field.mean**2 + field.variance)) @ weights)

    def _outcomes(self, variables: tuple[Variable, ...]) -> Outcomes:
        if not variables:
            return Outcomes(DETERMINISTIC, None, None, jnp.ones((1, 1)))
        indices = as_index_set(self.order, variables)
        degrees = indices.array.max(axis=0).tolist()
        sizes = self.points or [
            _default_points(*pair, len(variables)) for pair in zip(variables, degrees, strict=True)
        ]
        projection = tensor_projection(variables, sizes)
        count, inner = len(projection.weights), len(self.nodes) - 2
        floats = 4 * (inner * len(indices)) ** 2 + 3 * count * (inner**2 + len(indices) ** 2)
        job = f"The fine-scale operator on {inner:,} nodes, at {count:,} outcomes,"
        require_memory(floats, job, "Use fewer nodes or points, or a lower order.")
        polynomials = evaluate_basis(variables, indices, projection.nodes)
        basis = StochasticBasis(variables, projection.indices)
        return Outcomes(basis, indices, *jax.device_put((projection, polynomials)))

    def _arguments(self, source: SourceLike, at: Any) -> tuple[Source, Outcomes, Array]:
        grid, outcomes = self._line.grid, self._own
        checked = as_source("source", source, grid)
        variables = match_variables(checked, outcomes.basis.variables)
        if variables and outcomes.indices is None:
            outcomes = self._outcomes(variables)
        points = self.nodes if at is None else checked_points("at", as_points(at), grid)[..., 0]
        job = f"Evaluating {points.size:,} points at {len(outcomes.nodes):,} outcomes"
        require_memory(4 * points.size * len(outcomes.nodes), job, "Ask for fewer at once.")
        return checked, outcomes, points

    def _coarse_modes(self, coarse: Any, outcomes: Outcomes) -> Float[Array, "polynomials nodes"]:
        shape = (outcomes.polynomials.shape[1], len(self.nodes))
        if coarse is None:
            return jnp.zeros(shape)
        modes = as_floats(
            "coarse", coarse.coefficients if isinstance(coarse, Expansion) else coarse
        )
        degrees = DETERMINISTIC.degrees if outcomes.indices is None else outcomes.indices.array
        others = isinstance(coarse, Expansion) and not np.array_equal(coarse.indices, degrees)
        if modes.shape != shape or others:
            raise ValueError(
                f"coarse must have coefficients for this order's {shape[0]} polynomials at the "
                f"{shape[1]} nodes, got other polynomials or nodes, of shape {modes.shape}"
            )
        return as_finite("coarse", modes)

    def _checked(self, field: Expansion, source: Source) -> Expansion:
        if is_concrete(field.converged) and not field.converged:
            check_finite("source", source, self._line.grid)
            raise ConvergenceError(
                "The Green's function is not finite. It grows like exp(|b| x / k) where a flow "
                "leaves a point on both sides, and can overflow."
            )
        return field


def _default_points(variable: Variable, degree: int, count: int) -> int:
    endless = any(is_concrete(end) and np.isinf(end) for end in variable.support)
    most = degree + (_SPARE_IN_TAILS if endless else _SPARE_POINTS)
    return max(degree + 2, min(most, int(_NODES ** (1 / count) + 1e-9)))


def _check_problem(problem: Any) -> None:
    if not isinstance(problem, AdvectionDiffusion) or problem.grid.dimension != 1:
        got = (
            f"a {problem.grid.dimension}D one"
            if isinstance(problem, AdvectionDiffusion)
            else type(problem).__name__
        )
        raise ValueError(f"problem must be a 1D AdvectionDiffusion, got {got}")
    grid, boundary = problem.grid, problem.boundary
    masked = grid.active is not None or any(fixed.mask is not None for fixed in boundary.dirichlet)
    if masked or not all(boundary.closed(grid)[0]):
        raise ValueError(
            'problem must have Dirichlet conditions on "x-" and "x+", and no mask of cells or nodes'
        )


def _as_nodes(value: Any, grid: Grid) -> Float[Array, " nodes"]:
    nodes = grid.nodes()[0] if value is None else as_finite("nodes", value)
    if nodes.ndim != 1 or len(nodes) < 2:
        raise ValueError(f"nodes must be a list of two or more points, got shape {nodes.shape}")
    if is_concrete(nodes):
        known, ends = np.asarray(nodes), [grid.origin[0], grid.origin[0] + grid.size[0]]
        refuse_where(np.diff(known, prepend=-np.inf) <= 0, known, "nodes must be ascending")
        if abs(known[[0, -1]] - ends).max() > 1e-9 * grid.spacing[0]:
            raise ValueError(
                f"nodes must run from {ends[0]:g} to {ends[1]:g}, the ends of the grid, got "
                f"{known[0]:g} to {known[-1]:g}"
            )
        return nodes
    return nodes * jnp.where((jnp.diff(nodes) > 0).all(), 1.0, jnp.nan)
