"""Batches of solutions, closures, and what is compiled."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import log_normal_rod, mixed_case, parabola

import jaxmsuq as mq
from jaxmsuq._linalg import batching

CASE = mixed_case(1)


def test_derivatives_reach_the_arrays_that_a_parametric_function_closes_over():
    def middle(scale):
        field = mq.Parametric(lambda xi: jnp.full(16, scale * (1 + 0 * xi[0])), [mq.Normal()])
        return mq.solve(mq.Diffusion(mq.Grid((16,)), field), 1.0, mq.Collocation(points=1)).mean[8]

    assert jax.grad(middle)(2.0) == pytest.approx(-parabola()[8] / 4)


@pytest.fixture(scope="module")
def model():
    return mq.prepare(log_normal_rod(), mq.Multiscale(4))


def test_a_batch_of_solutions_has_the_batch_axis_in_front(model):
    sources = np.outer([1.0, -2.0, 3.0], np.linspace(1, 2, 17))
    batch, last = jax.vmap(model)(sources), model(sources[-1])
    for result in (
        lambda u: u.mean,
        lambda u: u.std,
        lambda u: u.coefficients,
        lambda u: u([0.3, -1.0]),
        lambda u: u.sobol().total,
        lambda u: u.quantile([0.1, 0.9], samples=64),
        lambda u: u.exceedance(0.3, samples=64),
    ):
        np.testing.assert_allclose(result(batch)[-1], result(last), atol=1e-12)


def test_the_gradient_of_std_is_finite_at_fixed_nodes(model):
    slope = jax.grad(lambda rate: model(rate).std.sum())(2.0)
    assert slope == pytest.approx(model(1.0).std.sum())


def test_a_second_source_or_model_of_the_same_shapes_compiles_nothing(caplog):
    def run(scale):
        problem = mq.Diffusion(CASE.grid, scale * CASE.rock)
        for method in (None, mq.Multiscale(5, layers=1)):
            u = mq.solve(problem, lambda x: scale * x, method)
            jax.block_until_ready((u.mean, u.std))

    with jax.log_compiles():
        run(1.0)
        assert "Compiling" in caplog.text
        caplog.clear()
        run(2.0)
    assert "Compiling" not in caplog.text


def test_a_models_large_arrays_are_arguments_and_not_constants():
    problem = mq.Diffusion(mq.Grid((512, 512)), 1.0)
    model = jax.eval_shape(mq.prepare, problem)
    program = jax.jit(lambda model: model(1.0).mean).lower(model).as_text()
    assert len(program) < 0.02 * sum(8 * leaf.size for leaf in jax.tree.leaves(model))


def test_choosing_sizes_from_tol_is_refused_under_jit():
    with pytest.raises(ValueError, match="order="):
        jax.jit(lambda: mq.prepare(log_normal_rod(), mq.Multiscale(4)))()


def test_many_sources_under_vmap_equal_an_independent_solve_and_fail_one_by_one(monkeypatch):
    monkeypatch.setattr(batching, "BATCH_FLOATS", 500)  # Batches of six, which 19 does not fill.
    sources = np.random.default_rng(0).normal(size=(19, *CASE.grid.node_shape))
    exact = np.array([CASE.reference.solve(CASE.rock, CASE.reference.load(f)) for f in sources])
    sources[7, 3] = exact[7] = np.nan
    batch = jax.vmap(mq.prepare(CASE.problem()))(sources)
    np.testing.assert_allclose(batch.mean, exact, atol=1e-11)
    np.testing.assert_array_equal(batch.converged, np.arange(19) != 7)


def test_a_jacobian_of_many_columns_is_the_same_forward_and_in_reverse():
    def field(rock):
        return mq.solve(CASE.problem(rock), 1.0).mean

    forward, reverse = (jax.jit(mode(field))(CASE.rock) for mode in (jax.jacfwd, jax.jacrev))
    step = 1e-6 * np.eye(len(CASE.rock))[4]
    np.testing.assert_allclose(forward, reverse, atol=1e-11)
    difference = (field(CASE.rock + step) - field(CASE.rock - step)) / 2e-6
    np.testing.assert_allclose(forward[:, 4], difference, atol=1e-7)
