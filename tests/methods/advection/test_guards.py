"""Bad input, the Péclet warning, and transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmsuq as mq

GRID, SQUARE, ONES = mq.Grid((20,)), mq.Grid((3, 3)), np.ones((1, 20))
ONE = [mq.Uniform(-1, 1)]


def flow(diffusivity=1.0):
    return mq.AdvectionDiffusion(GRID, diffusivity, mq.Affine(1.0, ONES, ONE))


def many_variables():
    velocity = mq.Affine(1.0, np.full((40, 20), 0.01), ONE * 40)
    return mq.AdvectionDiffusion(GRID, 1.0, velocity)


def gaussian_diffusivity():
    return mq.AdvectionDiffusion(GRID, mq.Affine(1.0, 0.9 * ONES, [mq.Normal()]), 0.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mq.AdvectionDiffusion(GRID, 0.0, 1.0), "diffusivity must be positive"),
        (
            lambda: mq.AdvectionDiffusion(SQUARE, 1.0, (1.0, np.nan)),
            r"velocity\[1\] must be finite",
        ),
        (lambda: mq.AdvectionDiffusion(SQUARE, 1.0, (1.0, 2.0, 3.0)), "grid's 2 axes, got 3"),
        (lambda: mq.AdvectionDiffusion(GRID, 1.0, np.ones(21)), "velocity must have the shape"),
        (lambda: mq.AdvectionDiffusion(GRID, 1.0, np.sin), "velocity cannot be a plain function"),
        (lambda: flow(mq.LogAffine(0.0, ONES, [mq.Normal()])), "must all list the same variables"),
        (lambda: mq.prepare(flow()), "a method is needed: VariationalMultiscale"),
        (
            lambda: mq.prepare(flow(), mq.Multiscale(4)),
            "not solve AdvectionDiffusion: use Variational",
        ),
        (
            lambda: mq.prepare(mq.Diffusion(GRID, 1.0), mq.VariationalMultiscale(1)),
            "VariationalMultiscale does not solve Diffusion: use Multiscale",
        ),
        (
            lambda: mq.prepare(flow(), mq.Galerkin(1, coefficient_order=1)),
            "apply to Diffusion only",
        ),
        (lambda: mq.VariationalMultiscale(-1), "order must be an integer of at least 0"),
        (lambda: mq.VariationalMultiscale(3, points=3), "points must be an integer of at least 4"),
        (lambda: mq.prepare(many_variables(), mq.VariationalMultiscale(9)), r"needs about .* GB"),
        (
            lambda: mq.prepare(gaussian_diffusivity(), mq.VariationalMultiscale(1)),
            "diffusivity must be positive.* for xi",
        ),
        (
            lambda: mq.prepare(gaussian_diffusivity(), mq.Collocation(points=3)),
            "diffusivity must be positive.* for xi",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "method", [mq.Galerkin(1), mq.Collocation(points=2), mq.Sampling(8, jax.random.key(0)), None]
)
def test_an_unstabilized_method_warns_above_a_peclet_number_of_one(method, monkeypatch):
    kind = mq.Sampling if method is None else type(method)
    monkeypatch.setattr(kind, "_prepare", lambda *_: None)

    def prepare(diffusivity):  # The velocity reaches 2, and its mean is 1.
        mq.prepare(
            mq.AdvectionDiffusion(GRID, diffusivity, -2.0) if method is None else flow(diffusivity),
            method,
        )

    prepare(0.05)
    with pytest.warns(mq.AccuracyWarning, match=r"reaches 1\.2.*VariationalMultiscale"):
        prepare(0.04)


def test_a_singular_direct_solve_is_never_silent():
    problem = mq.AdvectionDiffusion(GRID, 0.026, np.repeat([-1.0, 1.0], 10))
    model = mq.prepare(problem)
    with pytest.raises(mq.ConvergenceError, match="singular"):
        model(1.0)
    slope, converged = jax.jit(
        jax.grad(lambda f: ((u := model(f)).mean[5], u.converged), has_aux=True)
    )(1.0)
    assert np.isnan(slope)
    assert not converged


@pytest.mark.slow
def test_a_batch_of_problems_marks_only_the_one_with_a_negative_diffusivity():
    def solve(diffusivity):
        velocity = mq.Parametric(lambda xi: jnp.full(20, 2 + xi[0]), ONE)
        return mq.solve(
            mq.AdvectionDiffusion(GRID, diffusivity, velocity), 1.0, mq.VariationalMultiscale(3)
        )

    batch = jax.jit(jax.vmap(solve))(np.array([1e-6, -1e-6]))
    assert batch.converged.tolist() == [True, False]
    assert batch.mean[0, 10] == pytest.approx(np.log(3) / 4, rel=1e-4)
    assert np.isnan(batch.mean[1]).all()
