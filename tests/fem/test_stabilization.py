from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest
from flows import textbook_tau

from jaxmsuq._fem.stabilization import tau

PECLET = np.concatenate([np.logspace(-12, 8, 41), [0.999999, 1.000001, 0.7, 1.5]])


def precise_ratio(peclet):
    """`(coth Pe - 1 / Pe) / Pe`, with the context's digits."""
    decay = (-2 * peclet).exp()
    return ((1 + decay) / (1 - decay) - 1 / peclet) / peclet


@jax.jit
def ratio_and_slope(peclet):
    """With `h = 2` and `k = 1`, `tau` is that ratio and `b` is the Péclet number."""
    ones = np.ones(peclet.shape)
    return jax.jvp(lambda b: tau([2.0], ones, b[None]), (peclet,), (ones,))


@pytest.mark.parametrize("sign", [1, -1])
def test_tau_and_its_slope_are_accurate_at_every_peclet_number(sign):
    with localcontext(prec=150):
        points, step = [Decimal(x) for x in PECLET], Decimal("1e-12")
        values = [float(precise_ratio(x)) for x in points]
        changes = [precise_ratio(x * (1 + step)) - precise_ratio(x * (1 - step)) for x in points]
        slopes = [float(change / (2 * x * step)) for x, change in zip(points, changes, strict=True)]
    value, slope = ratio_and_slope(sign * PECLET)
    np.testing.assert_allclose(value, values, rtol=5e-15)
    np.testing.assert_allclose(sign * slope, slopes, rtol=1e-13)


def test_tau_at_rest_is_the_diffusive_limit_with_finite_derivatives():
    def at(velocity):
        return tau([0.1, 0.1], np.full(1, 2.0), velocity[:, None])[0] * velocity

    np.testing.assert_allclose(jax.jit(jax.jacrev(at))(np.zeros(2)), np.eye(2) * 0.1**2 / 24)


@pytest.mark.parametrize("scale", [1.0, 1e-15, 1e15])
def test_the_streamline_form_follows_the_chord_in_any_units(scale):
    random, steps = np.random.default_rng(0), (0.1, 0.3, 0.05)
    diffusivity, velocity = random.uniform(1e-3, 0.1, 50), random.normal(size=(3, 50))
    value = jax.jit(tau, static_argnums=0)(steps, scale * diffusivity, scale * velocity)
    np.testing.assert_allclose(
        scale * value, textbook_tau(steps, diffusivity, velocity), rtol=1e-11
    )
