import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxmsuq._chaos.fields.matern import Matern

DISTANCES = np.geomspace(1e-9, 30, 40)


def bessel_form(distance, smoothness):
    z = np.sqrt(2 * smoothness) * distance
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * z**smoothness
        * special.kv(smoothness, z)
    )


@pytest.mark.parametrize("smoothness", [0.01, 0.5, 1.0, 1.5, 2.5, 20.0])
def test_values_match_the_bessel_function(smoothness):
    values = Matern(3.0, 0.2, smoothness)(0.2 * DISTANCES[:, None], [0.0])
    np.testing.assert_allclose(values, 9 * bessel_form(DISTANCES, smoothness), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("smoothness", "tolerance"), [(1e9, 1e-9), (np.inf, 1e-15)])
def test_great_smoothness_gives_the_squared_exponential(smoothness, tolerance):
    values = Matern(1.0, 1.0, smoothness)(DISTANCES[:, None], [0.0])
    np.testing.assert_allclose(values, np.exp(-(DISTANCES**2) / 2), rtol=0, atol=tolerance)


def test_each_axis_has_its_own_length():
    value = Matern(2.0, (1.0, 0.1))([4.0, 0.5], [1.0, 0.1])
    assert float(value) == pytest.approx(4 * np.exp(-5))


def test_derivatives_in_the_length_are_right_also_where_the_points_coincide():
    distances = np.array([0.0, 0.05, 0.7])

    def total(length):
        return jnp.sum(Matern(1.0, length, 0.8)(distances[:, None], [0.0]))

    slope, curvature = jax.jit(lambda x: jax.jvp(jax.grad(total), (x,), (1.0,)))(0.3)
    low, middle, high = (bessel_form(distances[1:] / x, 0.8).sum() for x in (0.2999, 0.3, 0.3001))
    assert float(slope) == pytest.approx((high - low) / 2e-4, rel=1e-6)
    assert float(curvature) == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1.0, 1.0), "sigma must be positive, got -1"),
        (([1.0, 2.0], 1.0), "sigma must be one number"),
        ((1.0, [1.0, 0.0]), "length must be positive, got 0"),
        ((1.0, np.nan), "length must be finite"),
        ((1.0, np.ones((2, 2))), r"length .* shape \(2, 2\)"),
        ((1.0, 1.0, 0), "smoothness .* got 0"),
        ((1.0, 1.0, np.nan), "smoothness .* got nan"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Matern(*arguments)


def test_points_must_fit_each_other_and_the_lengths():
    with pytest.raises(ValueError, match="equally many coordinates"):
        Matern(1.0, 1.0)([0.0, 0.0], [1.0])
    with pytest.raises(ValueError, match=r"length .* 3 axes"):
        Matern(1.0, (1.0, 2.0))(np.zeros(3), np.ones(3))
