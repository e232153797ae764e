import jax
import numpy as np
import pytest
from cases import log_normal_rod, mixed_case, parabola, rod
from reference import relative_error

import jaxmsuq as mq
from jaxmsuq._linalg import batching
from jaxmsuq._methods.sampling.sequence import GROUPS, Points

KEY = jax.random.key(0)
MEAN, STD = np.exp(0.125) / 8, np.sqrt(np.exp(0.5) - np.exp(0.25)) / 8
"""The moments in the middle of `log_normal_rod`."""


def middle(samples, key, rule):
    field = mq.LogAffine(0.0, np.outer([0.3, 0.4], np.ones(2)), [mq.Normal()] * 2)
    model = mq.prepare(rod(field, cells=2), mq.Sampling(samples, key, rule=rule))
    return model.observe(mq.Probe([0.5]))(1.0)


def test_each_group_of_sobol_points_is_a_net():
    points = np.asarray(Points(KEY, 64 * GROUPS, sobol=True)(np.arange(64 * GROUPS), 5))
    for group in points.reshape(64, GROUPS, 5).swapaxes(0, 1):
        assert (np.sort(np.floor(64 * group), axis=0) == np.arange(64)[:, None]).all()
        assert len(np.unique(np.floor(8 * group[:, :2]), axis=0)) == 64
    assert len(np.unique(points)) == points.size


@pytest.mark.parametrize(("rule", "rate"), [("monte-carlo", 0.5), ("sobol", 0.9)])
def test_standard_errors_match_the_scatter_and_fall_at_the_rules_rate(rule, rate):
    def scatter(samples):
        u = jax.jit(jax.vmap(lambda key: middle(samples, key, rule)))(jax.random.split(KEY, 200))
        estimates = np.mean(np.square([u.standard_error, u.standard_error_of_std]), axis=(1, 2))
        actual = np.mean(np.square([u.mean - MEAN, u.std - STD]), axis=(1, 2))
        np.testing.assert_allclose(np.sqrt(estimates / actual), 1, atol=0.2)
        return np.sqrt(actual[0])

    assert np.log(scatter(64) / scatter(1024)) / np.log(16) == pytest.approx(rate, abs=0.13)


@pytest.mark.parametrize("rule", ["monte-carlo", "sobol"])
def test_moments_are_those_of_the_samples_for_any_batch_size(rule, monkeypatch):
    def run():
        case = mixed_case(1)
        boundary = [mq.Dirichlet(1e6, "x-"), mq.Dirichlet(1e6 + 1, "x+")]
        field = mq.LogAffine(0.0, case.terms(2), [mq.Uniform(0, 2), mq.Normal()])
        return mq.solve(
            mq.Diffusion(case.grid, field, boundary), 1.0, mq.Sampling(37, KEY, rule=rule)
        )

    whole = run()
    values = np.asarray(whole.sampler.values(np.arange(37)))
    monkeypatch.setattr(batching, "BATCH_FLOATS", 5 * whole.sampler.solver.floats)
    for u in (whole, run()):
        np.testing.assert_allclose(u.mean - 1e6, values.mean(axis=0) - 1e6, atol=1e-7)
        np.testing.assert_allclose(u.variance - u.standard_error**2, values.var(axis=0), rtol=1e-5)


def test_memory_does_not_grow_with_the_samples():
    def scratch(samples):
        program = jax.jit(
            lambda key: mq.solve(log_normal_rod(), 1.0, mq.Sampling(samples, key)).std
        )
        return program.lower(KEY).compile().memory_analysis().temp_size_in_bytes

    assert scratch(2**22) < 1.5 * scratch(2**16)


def test_one_outcome_is_a_fine_solve():
    u = mq.solve(log_normal_rod(), 1.0, mq.Sampling(8, KEY))
    assert relative_error(u([1.0, -2.0]), np.exp(0.5) * parabola()) < 1e-13
