import numpy as np
import pytest

import jaxmsuq as mq
from jaxmsuq._chaos.hierarchy import Hierarchy
from jaxmsuq._chaos.polynomials import evaluate_basis

VARIABLES = [mq.Uniform(2, 3), mq.Normal(10, 0.1), mq.Binomial(1, 0.3), mq.Gamma(2.0, 1.0)]
BLOCKS = [(), (0,), (1,), (2,), (3,), (0, 0), (0, 1), (1, 2), (3, 3)]


@pytest.mark.parametrize("seed", range(3))
def test_interpolation_recovers_any_expansion_in_its_own_polynomials(seed):
    random = np.random.default_rng(seed)
    anchor = [float(v.mean + 0.3 * v.std * random.normal()) for v in VARIABLES]
    hierarchy = Hierarchy(VARIABLES, np.array(anchor))
    levels = hierarchy.levels(BLOCKS)
    indices, matrix = hierarchy.chaos(levels)
    assert indices.array.max(axis=0).tolist() == [4, 2, 1, 4]
    coefficients = random.normal(size=len(indices))
    values = evaluate_basis(VARIABLES, indices, hierarchy.nodes(levels)) @ coefficients
    np.testing.assert_allclose(matrix @ values, coefficients, atol=1e-9)

    outcomes = np.stack([v.quantile(random.random(5)) for v in VARIABLES], axis=1)
    newton = hierarchy.newton(levels, outcomes) @ hierarchy.surpluses(levels, levels) @ values
    exact = evaluate_basis(VARIABLES, indices, outcomes) @ coefficients
    np.testing.assert_allclose(newton, exact, atol=1e-9)


def test_a_variable_with_few_outcomes_runs_out_of_nodes():
    hierarchy = Hierarchy(VARIABLES, np.array([2.5, 10.0, 0.3, 2.0]))
    assert hierarchy.can_extend((0, 1), 2)
    assert not hierarchy.can_extend((0, 2), 2)
