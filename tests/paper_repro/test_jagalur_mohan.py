import numpy as np
import pytest
from flows import rod_solution

import paper_repro
from paper_repro.jagalur_mohan import closed_form


@pytest.mark.slow
def test_every_claim_holds():
    claims = paper_repro.load("jagalur_mohan", quick=True).claims()
    assert len(claims) == 8
    assert [claim for claim in claims if not claim.holds] == []


@pytest.mark.slow
def test_the_notebook_is_saved_clean_and_its_code_runs(check_notebook):
    check_notebook("jagalur_mohan")


def test_the_closed_form_for_regions_is_the_textbook_one_where_they_are_alike():
    x = np.linspace(0, 1, 34)
    ours = closed_form.solution(np.full((1, 5), 1.3), 0.1, x)[0]
    np.testing.assert_allclose(ours, rod_solution(x, 0.1, 1.3), atol=1e-14)
