"""Unknowns with constraints and priors, and the flat coordinates in which they are optimized.

A *coordinate* is an entry of a parameter, or its logarithm if it is positive, measured from the
prior's mean in the prior's standard deviations. Every prior is then a standard normal.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._checks import as_finite, is_concrete, refuse_where

Vector = Float[Array, " coordinates"]


@final
class Parameter(eqx.Module):
    """An unknown array that must stay positive, or has a prior. The loss gets a plain array.

    Args:
        start: The first guess.
        positive: Whether to fit its logarithm, which also makes its unit irrelevant.
        prior: The mean and the standard deviation of an independent normal prior on each entry, or
            on its logarithm if it is `positive`. Both broadcast to the shape of `start`.
    """

    start: Array
    positive: bool = eqx.field(static=True)
    prior: tuple[Array, Array] | None

    def __init__(
        self,
        start: ArrayLike,
        *,
        positive: bool = False,
        prior: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self.start, self.positive = as_finite("start", start), bool(positive)
        if positive and is_concrete(self.start):
            refuse_where(np.asarray(self.start) <= 0, self.start, "start must be positive")
        self.prior = None if prior is None else _as_prior(prior, self.start.shape)


@final
class Coordinates(eqx.Module):
    """The map between a pytree of parameters and one vector."""

    template: PyTree
    """The pytree with `None` for each unknown."""
    structure: Any = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    centres: Vector
    scales: Vector
    positive: Bool[Array, " coordinates"]
    has_prior: Bool[Array, " coordinates"]
    start: Vector

    def __init__(self, parameters: PyTree) -> None:
        unknown, self.template = eqx.partition(parameters, _is_unknown, is_leaf=_is_unknown)
        named, self.structure = jax.tree.flatten_with_path(unknown, is_leaf=_is_unknown)
        leaves = [_as_parameter(path, leaf) for path, leaf in named]
        if not sum(leaf.start.size for leaf in leaves):
            raise ValueError(
                f"parameters holds nothing to fit, got {parameters!r}. Integers stay fixed, so "
                "write 1.0 for 1."
            )
        self.shapes = tuple(leaf.start.shape for leaf in leaves)
        columns = zip(*map(_columns, leaves), strict=True)
        self.centres, self.scales, self.positive, self.has_prior, self.start = (
            jax.device_put(np.concatenate([np.ravel(part) for part in parts])) for parts in columns
        )

    def __call__(self, vector: Vector) -> PyTree:
        """The parameters at these coordinates."""
        return self.unflatten(self.values(vector))

    def values(self, vector: Vector) -> Vector:
        """The same as one vector."""
        free = self.centres + self.scales * vector
        return jnp.where(self.positive, jnp.exp(jnp.where(self.positive, free, 0.0)), free)

    def unflatten(self, values: Float[Array, "*batch coordinates"]) -> PyTree:
        """The pytree of these entries. Leading axes stay in front in each unknown."""
        ends = list(itertools.accumulate(map(math.prod, self.shapes)))
        pairs = zip(jnp.split(values, ends[:-1], axis=-1), self.shapes, strict=True)
        leaves = [part.reshape(values.shape[:-1] + shape) for part, shape in pairs]
        return eqx.combine(self.structure.unflatten(leaves), self.template)


@final
class Objective(eqx.Module):
    """The loss plus the priors' negative log-density, as a function of the coordinates."""

    loss: Callable[..., ArrayLike]
    args: tuple[Any, ...]
    coordinates: Coordinates

    def __call__(self, vector: Vector) -> Float[Array, ""]:
        value = jnp.asarray(self.loss(self.coordinates(vector), *self.args), float)
        if value.ndim:
            raise ValueError(f"loss must return one number, got an array of shape {value.shape}")
        return value + jnp.where(self.coordinates.has_prior, vector**2, 0.0).sum() / 2


def _is_unknown(leaf: Any) -> bool:
    return isinstance(leaf, Parameter | float) or eqx.is_inexact_array(leaf)


def _as_parameter(path: Any, leaf: Any) -> Parameter:
    if isinstance(leaf, Parameter):
        return leaf
    return Parameter(as_finite(f"parameters{jax.tree_util.keystr(path)}", leaf))


def _columns(leaf: Parameter) -> list[np.ndarray]:
    free = np.log(leaf.start) if leaf.positive else np.asarray(leaf.start)
    centre, scale = map(np.asarray, leaf.prior or (0.0, 1.0))
    entries = (centre, scale, leaf.positive, leaf.prior is not None, (free - centre) / scale)
    return [np.broadcast_to(entry, free.shape) for entry in entries]


def _as_prior(prior: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise ValueError(f"prior must be a pair (mean, std), got {prior!r}")
    mean, std = as_finite("the mean of prior", prior[0]), as_finite("the std of prior", prior[1])
    if is_concrete(std):
        refuse_where(np.asarray(std) <= 0, std, "the std of prior must be positive")
    for part in (mean, std):
        sizes = zip(part.shape[::-1], shape[::-1], strict=False)
        if part.ndim > len(shape) or any(size not in (1, full) for size, full in sizes):
            raise ValueError(f"prior must broadcast to the shape {shape}, got shape {part.shape}")
    return mean, std
