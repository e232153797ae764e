"""Expectations of `exp(k xi)` against two polynomials of one variable, for many rates `k`.

The matrix `E[exp(k xi) p_i p_j]` is `E[exp(k xi)] L L^T`, with `L` lower triangular. For a normal
variable of unit variance `L_ij = sqrt(binomial(i, j) / (i - j)!) k^(i - j)`, and the inverse of
`L(k)` is `L(-k)`. For other families it comes from a Gauss rule far finer than the degree needs.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from ..._chaos.variables import Normal, Variable
from ..._checks import is_concrete
from ..._linalg.cholesky import inverse_cholesky

_EXTRA_POINTS = (48, 80)
"""The nodes beyond the degree, in the rule that checks and in the rule that is used."""
_AGREEMENT = 1e-8


class Factors(NamedTuple):
    """`log E[exp(k xi)]`, `L` and the inverse of `L`, for each place and variable."""

    log_mean: Float[Array, "places variables"]
    lower: Float[Array, "places variables size size"]
    inverse: Float[Array, "places variables size size"]


def factor_exponentials(
    variables: Sequence[Variable], rates: Float[Array, "variables places"], degree: int
) -> Factors:
    """The factors up to `degree`. They are zero for polynomials that a variable does not have."""
    if all(isinstance(variable, Normal) for variable in variables):
        return _normal_factors(tuple(variables), rates, degree)
    parts = [
        _normal_factors((variable,), own[None], degree)
        if isinstance(variable, Normal)
        else _gauss_factors(variable, own, degree)
        for variable, own in zip(variables, rates, strict=True)
    ]
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis=1), *parts)


def check_integrable(name: str, variables: Sequence[Variable], log_mean: Array) -> None:
    """Name a variable for which `factor_exponentials` found no reliable expectation."""
    if is_concrete(log_mean) and (bad := np.isnan(log_mean).any(axis=0)).any():
        place = int(bad.argmax())
        raise ValueError(
            f"term {place} of {name} is too large for its {type(variables[place]).__name__} "
            "variable: the expectation of exp(term * xi) is infinite, or lies too far in the tail "
            "to integrate. Use a smaller term or a lower order."
        )


@functools.partial(jax.jit, static_argnums=2)
def _normal_factors(variables: tuple[Variable, ...], rates: Array, degree: int) -> Factors:
    means, stds = jnp.array([(variable.mean, variable.std) for variable in variables]).T
    scaled = rates.T * stds[None]
    rows, columns = np.indices((degree + 1, degree + 1))
    gaps = np.maximum(rows - columns, 0)
    numbers = np.tril(np.exp((gammaln(rows + 1) - gammaln(columns + 1)) / 2 - gammaln(gaps + 1)))
    powers = jnp.stack([scaled**power for power in range(degree + 1)], axis=-1)[..., gaps]
    lower, inverse = (powers * (numbers * sign**gaps)[None, None] for sign in (1, -1))
    return Factors(rates.T * means[None] + scaled**2 / 2, lower, inverse)


def _gauss_factors(variable: Variable, rates: Array, degree: int) -> Factors:
    most, rules = variable.max_points or degree + max(_EXTRA_POINTS), []
    for extra in _EXTRA_POINTS:
        nodes, weights = variable.gauss(min(degree + extra, most))
        rules.append((nodes, weights, variable.polynomials(nodes, min(degree, most - 1))))
    return _factor_rules(rules, variable.mean, rates, degree)


@functools.partial(jax.jit, static_argnums=3)
def _factor_rules(rules: list[tuple], mean: Array, rates: Array, degree: int) -> Factors:
    def moments(nodes: Array, weights: Array, polynomials: Array) -> Array:
        tilted = jnp.exp(jnp.outer(rates, nodes - mean) + jnp.log(weights)[None])
        return jnp.tensordot(tilted, polynomials[:, :, None] * polynomials[:, None], 1)

    rough, matrices = (moments(*rule) for rule in rules)
    agree = abs(rough[:, -1, -1] / matrices[:, -1, -1] - 1) <= _AGREEMENT
    log_mean = (rates * mean + jnp.log(matrices[:, 0, 0])) * jnp.where(agree, 1.0, jnp.nan)
    matrices = matrices / matrices[:, :1, :1]
    inverse = inverse_cholesky(matrices)
    padding = [(0, 0)] + [(0, degree + 1 - matrices.shape[-1])] * 2
    lower, inverse = (jnp.pad(jnp.tril(x), padding) for x in (matrices @ inverse.mT, inverse))
    return Factors(log_mean[:, None], lower[:, None], inverse[:, None])
