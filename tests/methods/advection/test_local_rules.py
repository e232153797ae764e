"""Which variables each cell integrates over."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmsuq as mq
from jaxmsuq._methods.galerkin.local_rules import choose_rule, plan_rules
from jaxmsuq._problem.dependence import dependence

GRID = mq.Grid((6,))


def test_probing_finds_steps_and_products_and_nothing_else():
    def field(xi):
        steps = [jnp.where(xi[1] > 0.995, 1.0, 0.0), jnp.maximum(xi[0] + xi[2] - 1.9, 0.0)]
        return jnp.stack([1.0, xi[0], (xi[0] - 0.5) * (xi[1] - 0.5), *steps, xi.sum()])

    found = dependence([mq.Parametric(field, [mq.Uniform(0, 1)] * 3)], 3, GRID)
    expected = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [1, 0, 1], [1, 1, 1]]
    np.testing.assert_array_equal(found, expected)


def test_a_field_on_nodes_counts_in_the_cells_around_them():
    found = dependence([mq.Affine(0.0, np.eye(7)[[0, 3]], [mq.Normal()] * 2)], 2, GRID)
    np.testing.assert_array_equal(found.T, [[1, 0, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0]])


@pytest.mark.parametrize("seed", range(20))
def test_each_cell_gets_the_polynomials_of_its_own_variables_and_no_others(seed):
    random = np.random.default_rng(seed)
    laws = [mq.Uniform(0, 1), mq.Uniform(2, 5), mq.Normal(1, 2), mq.Beta(2, 3), mq.Beta(1, 4)]
    variables = tuple(laws[i] for i in random.integers(5, size=6))
    depends = random.random((12, 6)) < 0.25
    rules = plan_rules(variables, depends, mq.IndexSet.total_degree(6, 1), 2)
    every = mq.IndexSet.total_degree(6, 2).array
    assert sorted(np.concatenate([region.cells for region in rules.regions])) == list(range(12))
    for region in rules.regions:
        for cell, targets in zip(region.cells, region.targets, strict=True):
            assert len(region.members) == depends[cell].sum()
            own = every[~every[:, ~depends[cell]].any(axis=1)]
            assert sorted(rules.factors.array[targets].tolist()) == sorted(own.tolist())


def test_variables_of_different_laws_are_each_integrated_by_their_own():
    variables = (mq.Uniform(2, 5), mq.Uniform(0, 1), mq.Normal(1, 2), mq.Beta(2, 3), mq.Beta(1, 4))
    field = mq.Affine(0.0, np.eye(5)[:, None], variables)
    rules = plan_rules(variables, np.eye(5, dtype=bool), mq.IndexSet.total_degree(5, 1), 1)
    assert len(rules.regions) == 4
    modes = rules.integrate(field, 2, lambda nodes: None)[0]
    means, stds = np.array([(variable.mean, variable.std) for variable in variables]).T
    np.testing.assert_allclose(modes, np.c_[means, np.diag(stds)], atol=1e-13)


def test_many_variables_in_one_cell_get_a_sparse_grid():
    rule = choose_rule([mq.Normal()] * 10, [2] * 10, 2, None)
    assert len(rule.weights) < 2000
    assert rule.weights @ rule.nodes.sum(axis=1) ** 6 == pytest.approx(15 * 10**3)
