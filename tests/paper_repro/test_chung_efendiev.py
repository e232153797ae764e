import jax
import numpy as np
import pytest
from reference import Reference, relative_error

import jaxmsuq as mq
import paper_repro
from paper_repro.chung_efendiev.fields import oscillatory

pytestmark = pytest.mark.slow


def test_the_claims_and_the_notebook_at_the_quick_size(check_notebook):
    holds = {c.name: c.holds for c in paper_repro.load("chung_efendiev", quick=True).claims()}
    assert [holds[name] for name in ("more modes", "three rounds", "decay")] == [True] * 3
    check_notebook("chung_efendiev")


@pytest.mark.large
def test_case_2_at_full_size_is_within_the_papers_errors():
    grid, key = mq.Grid((100, 100)), jax.random.key(0)
    stack, reference = oscillatory(100, 60), Reference(grid)
    exact = np.stack([reference.solve(rock, reference.load(1.0)) for rock in stack])
    u = mq.solve(mq.Diffusion(grid, mq.Ensemble(stack)), 1.0, mq.ClusterMultiscale(10, 10, 3, key))
    assert relative_error(u.values, exact) < 0.11
