"""Quantiles, exceedances and Sobol indices of every method, against a log-normal closed form."""

import jax
import numpy as np
import pytest
import scipy.stats
from cases import log_normal_rod, parabola, rod

import jaxmsuq as mq

METHODS = {
    "multiscale": mq.Multiscale(4),
    "collocation": mq.Collocation(points=7),
    "galerkin": mq.Galerkin(6),
    "sampling": mq.Sampling(2**14, jax.random.key(0)),
}
FACTOR = scipy.stats.lognorm(0.5)


@pytest.fixture(scope="module", params=METHODS)
def model(request):
    return mq.prepare(log_normal_rod((0.3, 0.4)), METHODS[request.param])


def test_quantiles(model):
    u, levels = model(1.0), np.array([0.05, 0.5, 0.95])
    exact = np.outer(FACTOR.ppf(levels), parabola())
    np.testing.assert_allclose(u.quantile(levels), exact, rtol=1e-2, atol=1e-12)
    assert u.quantile(0.5).shape == (17,)


def test_exceedance_probabilities_of_an_observed_quantity(model):
    u, thresholds = model.observe(mq.Integral())(1.0), np.array([0.05, 0.1, 0.2])
    exact = FACTOR.sf(thresholds / (parabola().sum() / 16))
    np.testing.assert_allclose(u.exceedance(thresholds), exact, atol=4e-3)


def test_sobol_indices(model):
    first, total = model(1.0).sobol()
    alone = np.expm1([0.09, 0.16]) / np.expm1(0.25)
    np.testing.assert_allclose(first[:, 8], alone, atol=1e-2)
    np.testing.assert_allclose(total[:, 8], 1 - alone[::-1], atol=1e-2)
    assert first.shape == (2, 17)
    assert not np.any(total[:, 0])


def test_a_solution_that_is_not_random_has_every_statistic():
    u = mq.solve(rod(1.0), 1.0)
    for value in (u(), u.quantile(0.3), u.coefficients[0]):
        np.testing.assert_allclose(value, parabola(), atol=1e-14)
    np.testing.assert_array_equal(u.exceedance(0.1), parabola() > 0.1)
    assert u.sobol().first.shape == (0, 17)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda u: u.quantile(95), "q must be between 0 and 1, got 95"),
        (lambda u: u.exceedance(np.ones(5)), r"threshold must broadcast against \(17,\)"),
        (lambda u: u.exceedance(np.nan), "threshold must be a number"),
        (lambda u: u([0.1, 0.2, 0.3]), "one value for each of the 2 variables"),
    ],
)
def test_bad_arguments_are_named(model, statistic, message):
    with pytest.raises(ValueError, match=message):
        statistic(model(1.0))
