import jax.numpy as jnp
import numpy as np
import pytest
from cases import log_normal_rod, mixed_case, parabola, rod
from reference import face_index, gauss_rule, moments, relative_error

import jaxmsuq as mq
from jaxmsuq._methods import collocation

CUBE = [mq.Uniform(0, 1)] * 3


def rod_with_solution(factor, variables):
    """A rod whose solution for a unit source is `parabola() * factor(xi)`."""
    return rod(mq.Parametric(lambda xi: jnp.full(16, 1 / factor(xi)), variables))


def test_a_tensor_rule_equals_independent_solves_with_a_random_source():
    case, variables = mixed_case(2), [mq.Uniform(-1, 1), mq.Normal(0.5, 0.8)]
    problem = case.problem(mq.LogAffine(np.log(case.rock), case.terms(2), variables))
    shapes = np.random.default_rng(0).normal(size=(2, *case.grid.node_shape))
    source, model = mq.Affine(1.0, shapes, variables), mq.prepare(problem, mq.Collocation(points=3))
    nodes, weights = gauss_rule(variables, 3)
    cells = case.rock * np.exp(np.tensordot(nodes, case.terms(2), 1))
    loads = [case.reference.load(1 + np.tensordot(xi, shapes, 1)) for xi in nodes]
    fields = list(map(case.reference.solve, cells, loads))
    flows = [r[face_index("x-")].sum() for r in map(case.reference.reactions, cells, loads)]
    for u, values in ((model(source), fields), (model.observe(mq.Flux("x-"))(source), flows)):
        np.testing.assert_allclose((u.mean, u.std), moments(values, weights), atol=1e-10)
        np.testing.assert_allclose(u(nodes[5]), values[5], atol=1e-10)


@pytest.mark.parametrize("rule", ["gauss", "clenshaw-curtis", "patterson"])
def test_sparse_grids_recover_a_polynomial_without_aliasing(rule):
    def cubic(xi):
        return 1 + xi[0] ** 3 + xi[0] * xi[1] * xi[2] + 2 * xi[1] ** 2

    u = mq.solve(rod_with_solution(cubic, CUBE), 1.0, mq.Collocation(4, rule=rule))
    xi = np.array([0.11, 0.93, 0.42])
    np.testing.assert_allclose(u(xi), cubic(xi) * parabola(), atol=1e-12)
    np.testing.assert_allclose(u.mean, (1 + 1 / 4 + 1 / 8 + 2 / 3) * parabola(), atol=1e-12)
    assert abs(u.coefficients[u.indices.sum(axis=1) > 3]).sum() < 1e-12


def test_the_delayed_patterson_rule_has_207_nodes_at_level_7():
    problem = rod(mq.Affine(1.0, np.ones((3, 16)), CUBE))
    assert len(mq.prepare(problem, mq.Collocation(7, rule="patterson")).projection.nodes) == 207


def test_sparse_grids_converge_to_the_log_normal_moments():
    std = np.sqrt(np.exp(0.5) - np.exp(0.25)) * parabola()
    solutions = [mq.solve(log_normal_rod(), 1.0, mq.Collocation(level)) for level in (1, 3, 6)]
    errors = [relative_error(u.std, std) for u in solutions]
    assert errors[0] == 1
    assert errors[2] < 1e-5 < errors[1] < 2e-2


def test_a_negative_variance_of_the_rule_is_reported():
    problem = rod_with_solution(lambda xi: 1 + (xi**2).sum(), [mq.Normal()] * 3)
    with pytest.warns(mq.AccuracyWarning, match="negative variance in 15 of 17 entries"):
        mq.solve(problem, 1.0, mq.Collocation(2))


def test_factorizing_again_gives_what_kept_factorizations_give(monkeypatch):
    kept = mq.prepare(log_normal_rod(), mq.Collocation(points=(2, 3)))
    monkeypatch.setattr(collocation, "memory_limit", lambda: 0)
    again = mq.prepare(log_normal_rod(), mq.Collocation(points=(2, 3)))
    assert kept.systems is not None
    assert again.systems is None
    np.testing.assert_allclose(again(1.0).coefficients, kept(1.0).coefficients, atol=1e-14)


def test_a_coefficient_that_is_not_random_takes_its_variables_from_the_source():
    model = mq.prepare(rod(2.0), mq.Collocation(points=2))
    u = model(mq.Affine(1.0, np.ones((1, 16)), [mq.Poisson(4.0)]))
    np.testing.assert_allclose((u.mean, u.std), np.outer([2.5, 1.0], parabola()), atol=1e-12)
    np.testing.assert_allclose(model(2.0).mean, parabola(), atol=1e-12)
