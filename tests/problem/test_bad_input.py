"""Every refusal names its cause and, where there is one, its place."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import log_normal_rod, rod

import jaxmsuq as mq

GRID, KEY = mq.Grid((8, 8)), jax.random.key(0)
UNIT, ONES = [mq.Uniform(0, 1)], np.ones((1, 8, 8))


def with_entry(value, shape=(8, 8), index=(2, 5), rest=1.0):
    array = np.full(shape, rest)
    array[index] = value
    return array


def diffusion(coefficient=1.0, boundary=None, grid=GRID, **more):
    return mq.Diffusion(grid, coefficient, boundary, **more)


def with_wall():
    return mq.Grid((8, 8), active=with_entry(False, index=4, rest=True))


PROBLEMS = {
    r"got nan at cell \(2, 5\)": lambda: diffusion(with_entry(np.nan)),
    r"positive.*got 0 at cell \(2, 5\)": lambda: diffusion(with_entry(0.0)),
    r"positive.*got -1 at cell \(0, 0\) and at 63 more": lambda: diffusion(-1.0),
    r"shape of the grid, \(8, 8\), got \(9, 9\)": lambda: diffusion(np.ones((9, 9))),
    "coefficient must be a real number": lambda: diffusion("sand"),
    "cell_centers": lambda: diffusion(lambda x, y: x),
    r"xi = \[1.0\], got 0 at cell \(2, 5\)": lambda: diffusion(
        mq.Affine(1, [with_entry(-1)], UNIT)
    ),
    r"term 0 of coefficient must be finite.*cell \(2, 5\)": lambda: diffusion(
        mq.LogAffine(0, [with_entry(np.nan)], UNIT)
    ),
    r"xi = \[0.0\], got 0 at cell": lambda: diffusion(mq.Parametric(lambda xi: xi * ONES[0], UNIT)),
    r"terms must have shape \(2, ": lambda: mq.Affine(1, ONES, 2 * UNIT),
    "base must be a number or have the shape": lambda: mq.Affine(np.ones(8), ONES, UNIT),
    "must be traceable": lambda: mq.Parametric(lambda xi: np.exp(xi), UNIT),
    r"anisotropy must broadcast to \(8, 8, 2\)": lambda: diffusion(anisotropy=(1, 2, 3)),
    "anisotropy must be positive": lambda: diffusion(anisotropy=(1, 0)),
    "on must be one of": lambda: mq.Neumann(1.0, "left"),
    "a 2D grid has only": lambda: diffusion(boundary=[mq.Dirichlet(0, "z+")]),
    "two conditions on the face 'x-'": lambda: diffusion(
        boundary=[mq.Dirichlet(0, "x-"), mq.Neumann(1, ("x-", "y-"))]
    ),
    r"mask of Dirichlet must have shape \(9, 9\)": lambda: diffusion(
        boundary=[mq.Dirichlet(0, ONES[0] > 0)]
    ),
    r"value of Dirichlet must be finite, got inf at node \(0, 3\)": lambda: diffusion(
        boundary=[mq.Dirichlet(with_entry(np.inf, 9, 3), "x-")]
    ),
    "Robin must not be negative": lambda: diffusion(boundary=[mq.Robin(-1, 0, "x-")]),
    "region of 64 cells.*no Dirichlet or Robin": lambda: diffusion(boundary=[mq.Robin(0, 1, "x-")]),
    r"region of 24 cells around cell \(5, 0\)": lambda: diffusion(
        boundary=[mq.Dirichlet(0, "x-")], grid=with_wall()
    ),
}
METHODS = {
    "a method is needed: Multiscale": lambda: mq.prepare(log_normal_rod()),
    "method must be a method": lambda: mq.prepare(rod(1.0), "multiscale"),
    "coarse must be an integer of at least 1": lambda: mq.Multiscale((4, 0)),
    "layers must be an integer of at least 1": lambda: mq.Multiscale(4, layers=0),
    "tol must be a number between 0 and 1": lambda: mq.Multiscale(4, tol=0),
    r"none above the grid's \(16,\) cells": lambda: mq.prepare(rod(1.0), mq.Multiscale(17)),
    "one count for each axis": lambda: mq.prepare(rod(1.0), mq.Multiscale((2, 2))),
    r"sources\[1\].*outside": lambda: mq.prepare(
        rod(1.0), mq.Multiscale(2, sources=[1.0, mq.PointSources([2.0], 1)])
    ),
    "either level or points": lambda: mq.Collocation(),
    "rule must be one of": lambda: mq.Collocation(2, rule="simpson"),
    "give level instead": lambda: mq.Collocation(points=2, rule="patterson"),
    "needs samples and key": lambda: mq.prepare(log_normal_rod(), mq.Sampling(64)),
    "key must be one JAX key": lambda: mq.Sampling(64, 0),
}
QUERIES = {
    r"point 1 of Probe, \[1.2, 0.5\], lies outside": mq.Probe([[0.1, 0.1], [1.2, 0.5]]),
    "point 0 of Probe.*inactive cell": mq.Probe([[0.55, 0.5]]),
    "need 2 coordinates": mq.Probe([[0.1, 0.2, 0.3]]),
    "holds no node that a Dirichlet": mq.Flux(with_entry(True, (9, 9), rest=False)),
    "weight must be finite": mq.Integral(with_entry(np.nan)),
    "quantity must be": "pressure",
}
SOURCES = {
    r"cell array of shape \(8, 8\), got shape \(8, 9\)": np.ones((8, 9)),
    r"source must be finite, got nan at node \(2, 5\)": with_entry(np.nan, (9, 9)),
    "function given as source must return": lambda x, y: x[0],
    "rates of source": mq.PointSources([[0.1, 0.1]], [1, 2]),
    "point 0 of source.*outside": mq.PointSources([[-0.1, 0.1]], 1),
    "Collocation and Sampling take random sources": mq.Affine(1, ONES, UNIT),
}


@pytest.mark.parametrize(("message", "build"), (PROBLEMS | METHODS).items())
def test_bad_problems_and_methods(message, build):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.fixture(scope="module")
def model():
    return mq.prepare(diffusion(with_entry(np.nan, index=4), grid=with_wall()))


@pytest.mark.parametrize(("message", "quantity"), QUERIES.items())
def test_bad_quantities(model, message, quantity):
    with pytest.raises(ValueError, match=message):
        model.observe(quantity)


@pytest.mark.parametrize(("message", "source"), SOURCES.items())
def test_bad_sources(model, message, source):
    with pytest.raises(ValueError, match=message):
        model(source)


def test_a_traced_probe_outside_the_grid_gives_nan(model):
    u = jax.vmap(lambda x: model.observe(mq.Probe(jnp.stack([x, 0.5])))(1.0))(np.array([0.2, 1.2]))
    assert u.converged.tolist() == [True, False]
    assert np.isnan(u.mean).tolist() == [False, True]


def test_bad_values_that_are_traced_give_nan():
    @jax.jit
    def run(exchange, base, level, xi):
        field = mq.Affine(base, np.ones((1, 4)), [mq.Uniform(-1, 1)])
        boundary = [mq.Robin(exchange, 0.0, "x-"), mq.Dirichlet(0.0, "x+")]
        u = mq.solve(diffusion(field, boundary, mq.Grid((4,))), 1.0, mq.Collocation(points=2))
        return u.quantile(level, samples=4) + u(xi)

    good = (0.1, 1.1, 0.5, 1.0)
    assert np.isfinite(run(*good)).all()
    for place, bad in enumerate((-0.01, 0.9, 95.0, 1.5)):
        assert np.isnan(run(*good[:place], bad, *good[place + 1 :])).all()


@pytest.mark.parametrize("xi", [[0.0, np.nan], [0.0, 1.5]])
def test_an_outcome_outside_the_support_is_refused(xi):
    field = mq.LogAffine(0.0, np.ones((2, 16)), [mq.Normal(), *UNIT])
    with pytest.raises(ValueError, match=r"xi must be in the variables' support.*index \(1,\)"):
        mq.solve(rod(field), 1.0, mq.Collocation(points=2))(xi)


def test_a_random_source_must_use_the_coefficients_variables():
    source = mq.Affine(1.0, np.ones((2, 16)), [mq.Normal(), mq.Normal(0, 2)])
    with pytest.raises(ValueError, match="same 2 variables"):
        mq.solve(log_normal_rod(), source, mq.Sampling(8, KEY))


@pytest.mark.parametrize(
    "method",
    [mq.Multiscale(4), mq.Multiscale(4, order=5), mq.Collocation(points=6), mq.Sampling(4096, KEY)],
)
def test_unbounded_variables_are_checked_as_far_as_the_method_reaches(method):
    problem = rod(mq.Affine(1.0, [with_entry(0.35, 16, 3, 0.0)], [mq.Normal()]))
    with pytest.raises(ValueError, match=r"xi = \[-[23]\.\d+\], got -.* at cell \(3,\).*LogAffine"):
        mq.prepare(problem, method)


@pytest.mark.parametrize(
    ("cells", "method", "remedy"),
    [
        ((400, 400, 400), None, "fewer cells"),
        ((1024, 1024), mq.Multiscale(512), "layers=2"),
        ((1024, 1024), mq.Multiscale(512, layers=100), "fewer layers"),
    ],
)
def test_a_job_too_large_for_memory_is_refused_at_once(cells, method, remedy):
    with pytest.raises(MemoryError, match=rf"needs about [\d,.]+ GB.*{remedy}"):
        jax.eval_shape(lambda a: mq.prepare(mq.Diffusion(mq.Grid(cells), a), method), 1.0)


def test_a_rule_too_large_for_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"GB.*points=\d"):
        mq.prepare(log_normal_rod([0.1] * 20), mq.Collocation(points=10))
