import pytest

import paper_repro

pytestmark = pytest.mark.slow


def test_the_claims_and_the_notebook_at_the_quick_size(check_notebook):
    holds = {c.name: c.holds for c in paper_repro.load("chung_efendiev", quick=True).claims()}
    assert [holds[name] for name in ("more modes", "three rounds", "decay")] == [True] * 3
    check_notebook("chung_efendiev")
