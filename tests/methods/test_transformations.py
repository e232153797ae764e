"""Both stages under jit, vmap and derivatives, against loops and central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import log_normal_rod, mixed_case, parabola

import jaxmsuq as mq

CASE = mixed_case(1)
TERMS = CASE.terms(2)
METHODS = {
    "direct": None,
    "global": mq.Multiscale(5, order=1),
    "localized": mq.Multiscale(5, layers=1, order=1),
    "collocation": mq.Collocation(points=2),
    "galerkin": mq.Galerkin(1, tol=1e-13),
    "sampling": mq.Sampling(8, jax.random.key(0)),
}


def objective(method):
    def function(p):
        field = jnp.log(CASE.rock) + p[0] * TERMS[1]
        random = mq.LogAffine(field, TERMS[:1], [mq.Uniform(0, 1 + p[1])])
        boundary = [mq.Dirichlet(p[2], "x-"), mq.Robin(1 + p[3], 2.0, "x+")]
        problem = mq.Diffusion(CASE.grid, jnp.exp(field) if method is None else random, boundary)
        u = mq.solve(problem, lambda x: 1 + p[1] * x, method)
        return (u.mean**2).sum() + u.std.sum()

    return function


@pytest.mark.parametrize("name", METHODS)
def test_gradients_through_both_stages_match_central_differences(name):
    evaluate = jax.jit(jax.value_and_grad(objective(METHODS[name])))
    point, steps = np.array([0.3, 0.2, 1.0, 0.5]), 1e-5 * np.eye(4)
    differences = [(evaluate(point + s)[0] - evaluate(point - s)[0]) / 2e-5 for s in steps]
    np.testing.assert_allclose(evaluate(point)[1], differences, rtol=1e-6)


def test_second_derivatives_of_a_fine_solve_match_central_differences():
    gradient = jax.grad(objective(None))
    both = jax.jit(lambda point, direction: jax.jvp(gradient, (point,), (direction,)))
    point, direction = np.array([0.3, 0.2, 1.0, 0.5]), np.array([1.0, -2.0, 0.5, 1.0])
    ahead, behind = (both(point + step * direction, direction)[0] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(both(point, direction)[1], (ahead - behind) / 2e-5, rtol=1e-6)


def test_gradients_are_proportional_to_the_cotangent():
    def total(rock):
        return mq.solve(CASE.problem(rock), 1.0).mean.sum()

    pull_back = jax.jit(lambda cotangent: jax.vjp(total, CASE.rock)[1](cotangent)[0])
    for scale in (1e-30, 1e30):
        np.testing.assert_allclose(pull_back(scale) / scale, pull_back(1.0), rtol=1e-10)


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
