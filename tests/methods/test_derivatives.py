"""Every method through both stages, under jit, vmap, jvp, grad and Hessian-vector products."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import mixed_case

import jaxmsuq as mq

CASE, KEY = mixed_case(1), jax.random.key(0)
TERMS, DRAWS = CASE.terms(2), np.array([0.9, 0.1, 1.0, 0.2])
POINT, STEP = np.array([0.3, 0.2, 1.0, 0.5]), 1e-5


def boundary(p):
    return [mq.Dirichlet(p[2], "x-"), mq.Robin(1 + p[3], 2.0, "x+")]


def known(p):
    return mq.Diffusion(CASE.grid, CASE.rock * jnp.exp(p[0] * TERMS[1]), boundary(p))


def field(p):
    base = jnp.log(CASE.rock) + p[0] * TERMS[1]
    return mq.LogAffine(base, p[3] * TERMS[:1], [mq.Uniform(0, 1 + p[1])])


def random(p):
    return mq.Diffusion(CASE.grid, field(p), boundary(p))


def random_in_a_box(p):
    return mq.Diffusion(mq.Grid(CASE.grid.shape), field(p), None, p[2])


def stack(p):
    ensemble = mq.Ensemble(jax.vmap(field(p))(DRAWS[:, None]), 1 + p[1] * DRAWS)
    return mq.Diffusion(CASE.grid, ensemble, boundary(p))


def known_flow(p):
    return mq.AdvectionDiffusion(CASE.grid, p[0] * CASE.rock, p[1] + TERMS[0], boundary(p))


def random_flow(p):
    velocity = mq.Affine(p[1] + TERMS[0], p[2] * TERMS[:1], [mq.Uniform(-1, p[3])])
    return mq.AdvectionDiffusion(CASE.grid, p[0] * CASE.rock / 6, velocity, boundary(p))


QUICK = {"direct": (known, None), "collocation": (random, mq.Collocation(points=2))}
SLOW = {
    "global": (random, mq.Multiscale(5, order=1)),
    "localized": (random, mq.Multiscale(5, layers=1, order=1)),
    "paper's basis": (random_in_a_box, mq.Multiscale(5, order=1, constrained=1, tol=1e-10)),
    "galerkin": (random, mq.Galerkin(1, tol=1e-13)),
    "sampling": (random, mq.Sampling(8, KEY)),
    "every realization": (stack, mq.Sampling()),
    "clusters": (stack, mq.ClusterMultiscale(5, 2, 1, KEY)),
    "iterated clusters": (stack, mq.ClusterMultiscale(5, 1, 1, KEY, iterations=60, tol=1e-13)),
    "enriched clusters": (stack, mq.ClusterMultiscale(3, 1, 1, KEY, enrichments=9, tol=1e-12)),
    "coupled clusters": (stack, mq.ClusterMultiscale(5, 1, 1, KEY, "ensemble")),
    "direct flow": (known_flow, None),
    "variational": (random_flow, mq.VariationalMultiscale(1, tol=1e-13)),
}
MATRIX = [pytest.param(*entry, id=name) for name, entry in QUICK.items()]
MATRIX += [pytest.param(*entry, id=name, marks=pytest.mark.slow) for name, entry in SLOW.items()]


def check_derivatives(function, point):
    """One compiled program gives every derivative, at the point and a step along each axis."""

    def derivatives(point, direction, cotangent):
        def both(point):
            value, pull_back = jax.vjp(function, point)
            return value, pull_back(cotangent)[0] / cotangent

        return jax.jvp(both, (point,), (direction,))

    size, direction = len(point), np.cos(np.arange(len(point)))
    points = point + STEP * np.vstack([np.eye(size), -np.eye(size), np.zeros((3, size))])
    cotangents = np.r_[np.ones(2 * size), 1e-30, 1e30, 1.0]
    program = jax.jit(jax.vmap(derivatives, (0, None, 0)))
    (values, gradients), (slopes, products) = program(points, direction, cotangents)
    first, second = (
        (x[:size] - x[size:-3]) / (2 * STEP) for x in map(np.array, (values, gradients))
    )
    assert abs(first).min() > 1e-4 * abs(first).max()
    np.testing.assert_allclose(np.asarray(gradients)[-3:], [first] * 3, rtol=1e-5)
    np.testing.assert_allclose(np.asarray(slopes)[-1], first @ direction, rtol=1e-5)
    np.testing.assert_allclose(np.asarray(products)[-3:], [direction @ second] * 3, rtol=1e-5)


@pytest.mark.parametrize(("problem", "method"), MATRIX)
def test_derivatives_match_central_differences_for_any_cotangent(problem, method):
    """The sum of `std` includes the fixed nodes, where the variance is zero."""

    def statistic(p):
        u = mq.solve(problem(p), lambda x: 1 + p[1] * x, method)
        return (u.mean**2).sum() + u.std.sum()

    check_derivatives(statistic, POINT)


@pytest.mark.slow
def test_derivatives_reach_a_covariance_whose_eigenvalues_repeat():
    grid = mq.Grid((4, 4))

    def statistic(p):
        terms = mq.karhunen_loeve(grid, mq.Matern(p[0], p[1]), 3, basis_size=4).terms
        problem = mq.Diffusion(grid, mq.LogAffine(0.0, terms, [mq.Normal(0, p[2])] * 3))
        u = mq.solve(problem, lambda x, y: 1 + x, mq.Collocation(points=2))
        return u.std.sum() + u.quantile(0.9, samples=16)[1, 2]

    check_derivatives(statistic, np.array([0.6, 0.4, 1.1]))
