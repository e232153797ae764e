"""Fits and posteriors against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.stats
from cases import parabola, rod

import jaxmsuq as mq
from jaxmsuq.inverse import Parameter, fit, laplace

SIZE = 30


def misfit(x, matrix, data):
    return ((matrix @ x - data) ** 2).sum() / 2


def linear_problem(seed, rows=5):
    """A fit, and the exact posterior's mean and covariance."""
    random = np.random.default_rng(seed)
    matrix, data = 3 * random.normal(size=(rows, SIZE)), random.normal(size=rows)
    mean, std = random.normal(size=SIZE), random.uniform(0.5, 2, SIZE)
    covariance = np.linalg.inv(matrix.T @ matrix + np.diag(std**-2))
    result = fit(misfit, Parameter(np.zeros(SIZE), prior=(mean, std)), (matrix, data), tol=1e-9)
    return result, covariance @ (matrix.T @ data + mean / std**2), covariance


@pytest.mark.parametrize(("seed", "rank"), [(0, None), (1, 6), (2, 20)])
def test_a_linear_problem_gives_the_exact_posterior(seed, rank):
    result, mean, covariance = linear_problem(seed)
    assert result.converged
    assert np.all(np.diff(result.history.loss) <= 1e-12)
    np.testing.assert_allclose(result.parameters, mean, atol=1e-6)
    posterior, std = laplace(result, rank), np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(posterior.std, std, rtol=1e-6)
    quantiles = scipy.stats.norm(mean, std).ppf([[0.05], [0.9]])
    np.testing.assert_allclose(posterior.quantile([0.05, 0.9]), quantiles, atol=1e-5)
    whitened = np.linalg.solve(
        np.linalg.cholesky(covariance), (posterior.sample(jax.random.key(0), 20_000) - mean).T
    )
    np.testing.assert_allclose(np.cov(whitened), np.eye(SIZE), atol=0.05)


def test_a_rank_that_misses_informed_directions_warns():
    with pytest.warns(mq.AccuracyWarning, match="more than 3 directions"):
        laplace(linear_problem(0)[0], 3)


def test_a_positive_parameter_in_tiny_units_has_a_log_normal_posterior():
    def loss(p):
        return (
            jnp.log(p["rock"][0] / 3e-15) ** 2 / (2 * 0.3**2) + p["count"] * (p["shift"] - 2) ** 2
        )

    start = {"rock": [Parameter(1e-13, positive=True), "name"], "shift": 0.0, "count": 2}
    result = fit(loss, start)
    assert (result.parameters["rock"][1], result.parameters["count"]) == ("name", 2)
    posterior, exact = laplace(result), scipy.stats.lognorm(0.3, scale=3e-15)
    ours = [part["rock"][0] for part in (posterior.mean, posterior.std, posterior.quantile(0.9))]
    np.testing.assert_allclose(ours, [exact.mean(), exact.std(), exact.ppf(0.9)], rtol=1e-5)
    assert posterior.std["shift"] == pytest.approx(0.5)


def test_the_spread_of_a_medium_is_recovered_through_both_stages_with_one_compilation():
    traces = []

    def loss(p, mean, std):
        traces.append(p)
        field = mq.LogAffine(jnp.log(p[0]), jnp.full((1, 16), p[1]), [mq.Normal()])
        u = mq.solve(rod(field), 1.0, mq.Collocation(points=8))
        return ((u.mean - mean) ** 2 + (u.std - std) ** 2).sum()

    moments = np.outer(
        scipy.stats.lognorm(0.4, scale=1 / 2.5).stats() ** np.array([1, 0.5]), parabola()
    )
    result = fit(loss, Parameter([1.0, 0.1], positive=True), tuple(moments), tol=1e-9)
    np.testing.assert_allclose(result.parameters, [2.5, 0.4], rtol=1e-5)
    assert len(traces) == 1


def cliff(x):
    return jnp.where(x > 2.5, jnp.nan, -x)


@pytest.mark.parametrize("optimizer", [None, optax.sgd(1.0)], ids=["lbfgs", "sgd"])
def test_a_loss_that_turns_nan_stops_with_the_last_good_parameters(optimizer):
    with pytest.warns(mq.AccuracyWarning, match="turned NaN"):
        result = fit(cliff, 0.0, optimizer=optimizer)
    assert not result.converged
    assert "last good parameters" in result.reason
    assert 2 <= result.parameters <= 2.5
    assert result.loss == -result.parameters


def test_a_line_search_that_backs_off_from_nan_still_converges():
    result = fit(lambda x: 1e3 * x - jnp.log(x), 0.5)
    assert result.converged
    assert result.parameters == pytest.approx(1e-3, rel=1e-4)


def test_running_out_of_steps_warns_and_so_does_a_posterior_there():
    with pytest.warns(mq.AccuracyWarning, match="max_iterations=2"):
        result = fit(jnp.cosh, 3.0, optimizer=optax.adam(0.01), max_iterations=2)
    assert len(result.history.loss) == 3
    with pytest.warns(mq.AccuracyWarning, match="not at a mode"):
        laplace(result)


def test_a_direction_that_nothing_determines_is_an_error():
    with pytest.raises(mq.ConvergenceError, match="give priors"):
        laplace(fit(lambda p: (p[0] - 1) ** 2, np.zeros(2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Parameter([1.0, 0.0], positive=True), r"start must be positive, got 0 at index"),
        (lambda: Parameter(1.0, prior=(0.0, -1.0)), "std of prior must be positive"),
        (lambda: Parameter(1.0, prior=2.0), "a pair"),
        (lambda: Parameter(np.ones(3), prior=(np.ones(2), 1.0)), r"broadcast to the shape \(3,\)"),
        (lambda: fit(jnp.cosh, 1), "write 1.0"),
        (lambda: fit(jnp.sum, {"a": np.nan}), r"parameters\['a'\] must be finite"),
        (lambda: fit(jnp.cosh, np.ones(2)), "one number"),
        (lambda: fit(jnp.log, -1.0), "the loss is not finite at the starting"),
        (lambda: fit(jnp.sqrt, 0.0), "gradient of the loss is not finite"),
        (lambda: fit(misfit, 1.0, np.ones(2)), "args must be a tuple"),
        (lambda: fit(jnp.cosh, 1.0, optimizer="adam"), "optax.adam"),
        (lambda: jax.jit(lambda x: fit(jnp.cosh, x))(1.0), "outside jit"),
        (lambda: laplace(fit(lambda p: p @ p, np.ones(3)), 1), "Give each a prior"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
