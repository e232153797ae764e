"""Fields that depend on random variables."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._chaos.variables import Variable, as_variables
from .._checks import as_floats
from .._fem.grid import Grid
from .._linalg.batching import map_in_batches


class Coefficient(eqx.Module):
    """A cell array as a function of independent random variables."""

    variables: tuple[Variable, ...]

    def __call__(self, xi: ArrayLike | Sequence[ArrayLike]) -> Float[Array, "*cells"]:
        """The field for one value of each variable, in the variables' own units."""
        return self._evaluate(as_outcome(xi, len(self.variables)))

    @abc.abstractmethod
    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]: ...

    def _shape(self) -> tuple[int, ...]:
        outcome = jax.ShapeDtypeStruct((len(self.variables),), jnp.float64)
        return jax.eval_shape(lambda field, xi: field(xi), self, outcome).shape

    def _masked(self, active: Bool[Array, "*cells"]) -> "Coefficient":
        """The same field in the active cells, with harmless values in its arrays elsewhere."""
        return self


class Linear(Coefficient):
    """A field made from `base + sum(terms[m] * xi[m])`."""

    base: Float[Array, "..."]
    terms: Float[Array, "variables *cells"]

    def __init__(self, base: ArrayLike, terms: ArrayLike, variables: Sequence[Variable]) -> None:
        self.base, self.terms = as_floats("base", base), as_floats("terms", terms)
        self.variables = as_variables("variables", variables)
        if self.terms.ndim < 2 or len(self.terms) != len(self.variables):
            raise ValueError(
                f"terms must have shape ({len(self.variables)}, *grid.shape), one cell array for "
                f"each variable, got {self.terms.shape}"
            )
        if self.base.shape not in ((), self.terms.shape[1:]):
            raise ValueError(
                f"base must be a number or have the shape of one term, {self.terms.shape[1:]}, "
                f"got {self.base.shape}"
            )

    def _sum(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        return self.base + jnp.tensordot(xi, self.terms, 1)

    def _masked(self, active: Bool[Array, "*cells"]) -> Coefficient:
        base, terms = jnp.where(active, self.base, 1.0), jnp.where(active[None], self.terms, 0.0)
        return type(self)(base, terms, self.variables)


@final
class Affine(Linear):
    """The field `base + sum(terms[m] * xi[m])`.

    Args:
        base: A number or a cell array.
        terms: One cell array for each variable: shape `(len(variables), *grid.shape)`.
        variables: The independent random variables `xi`.
    """

    def __init__(self, base: ArrayLike, terms: ArrayLike, variables: Sequence[Variable]) -> None:
        Linear.__init__(self, base, terms, variables)

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        return self._sum(xi)


@final
class LogAffine(Linear):
    """The field `exp(base + sum(terms[m] * xi[m]))`. The arguments are those of `Affine`."""

    def __init__(self, base: ArrayLike, terms: ArrayLike, variables: Sequence[Variable]) -> None:
        Linear.__init__(self, base, terms, variables)

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        return jnp.exp(self._sum(xi))


@final
class Parametric(Coefficient):
    """Any field that JAX can trace.

    Args:
        function: Maps a vector `xi`, with one entry for each variable, to a cell array. It is
            traced once, here. Derivatives reach the arrays that it closes over.
        variables: The independent random variables `xi`.
    """

    function: Callable[[Array], Array]

    def __init__(
        self, function: Callable[[Array], ArrayLike], variables: Sequence[Variable]
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must be callable, got {function!r}")
        self.variables = as_variables("variables", variables)
        outcome = jax.ShapeDtypeStruct((len(self.variables),), jnp.float64)
        try:
            traced = jax.make_jaxpr(lambda xi: jnp.asarray(function(xi), jnp.float64))(outcome)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                "function must be traceable: use jax.numpy, and no Python branch on xi"
            ) from error
        self.function = _Traced(traced.jaxpr, tuple(traced.consts))

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        return self.function(xi)


@final
class Constant(Coefficient):
    """A field that is not random."""

    values: Float[Array, "*cells"]

    def _evaluate(self, xi: Float[Array, " variables"]) -> Float[Array, "*cells"]:
        return self.values


@final
class _Traced(eqx.Module):
    """A function whose captured arrays are leaves, so that `jit` and `grad` see them."""

    program: Any = eqx.field(static=True)
    captured: tuple[Any, ...]

    def __call__(self, xi: Array) -> Array:
        return jaxpr_as_fun(ClosedJaxpr(self.program, self.captured))(xi)[0]


def as_outcome(xi: ArrayLike | Sequence[ArrayLike], count: int) -> Float[Array, " variables"]:
    """One value for each of `count` variables."""
    outcome = as_floats("xi", xi)
    if outcome.shape != (count,) and (outcome.shape, count) != ((), 1):
        raise ValueError(
            f"xi must hold one value for each of the {count} variables, got shape {outcome.shape}. "
            "Use jax.vmap for many outcomes."
        )
    return outcome.reshape(count)


def as_coefficient(name: str, value: Any, grid: Grid) -> Coefficient:
    """A user's field on `grid`. What a random field stores for inactive cells is dropped."""
    if callable(value) and not isinstance(value, Coefficient):
        raise ValueError(
            f"{name} cannot be a plain function. Pass `function(*grid.cell_centers())`, or use "
            "Parametric for a function of random variables."
        )
    if not isinstance(value, Coefficient):
        values = as_floats(name, value)
        with jax.ensure_compile_time_eval():
            value = Constant((), values if values.ndim else jnp.broadcast_to(values, grid.shape))
    if (shape := field_shape(value)) != grid.shape:
        raise ValueError(f"{name} must have the shape of the grid, {grid.shape}, got {shape}")
    with jax.ensure_compile_time_eval():
        return value if grid.active is None else value._masked(grid.active)


def field_shape(field: Coefficient) -> tuple[int, ...]:
    """The shape of the field's values."""
    return field._shape()


def evaluate_at_cells(
    field: Coefficient, cells: Int[Array, " picked"], nodes: Float[Array, "nodes variables"]
) -> Float[Array, "nodes picked"]:
    """The field in the cells with these flat indices, for many outcomes."""
    if isinstance(field, Linear):
        base = field.base.ravel()[cells] if field.base.ndim else field.base
        terms = field.terms.reshape(len(field.terms), -1)[:, cells]
        return jax.vmap(eqx.tree_at(lambda f: (f.base, f.terms), field, (base, terms)))(nodes)
    return map_in_batches(lambda xi: field(xi).ravel()[cells], nodes, math.prod(field_shape(field)))
