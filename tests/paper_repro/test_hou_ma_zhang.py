"""Fitted rates and verdicts at the quick size."""

import numpy as np
import pytest

import paper_repro

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def paper():
    return paper_repro.load("hou_ma_zhang", quick=True)


def factor(values, steps=None):
    """By how much each step divides the values, in a least-squares fit."""
    steps = np.arange(len(values)) if steps is None else steps
    return np.exp(-np.polyfit(steps, np.log(values), 1)[0])


def test_the_error_is_at_least_of_first_order_in_the_coarse_size(paper):
    for curves in (*paper.results.oscillatory_by_size, *paper.results.blocks_by_size):
        assert factor(curves.paper.mean_h1, np.log2(curves.steps)) >= 2


def test_the_error_falls_exponentially_with_the_order(paper):
    errors = paper.results.oscillatory_by_order.default.std_h1[:5]
    np.testing.assert_allclose(errors[:-1] / errors[1:], factor(errors), rtol=0.15)
    assert factor(errors) > 1.5


def test_the_basis_decays_with_one_constrained_polynomial_and_with_all(paper):
    assert list(paper.results.decay.tails) == [1, 6]
    assert min(map(factor, paper.results.decay.tails.values())) > 4


def test_the_eigenvalues_decay(paper):
    assert factor(paper.results.oscillatory.paper.eigenvalues[:10]) > 3


def test_the_default_is_more_accurate_than_the_papers_basis(paper):
    for study in (paper.results.oscillatory, paper.results.blocks, paper.results.four_inclusions):
        assert np.all(np.median(study.default.errors, 1) < np.median(study.paper.errors, 1) / 2)


def test_the_notebook_is_saved_clean_and_its_code_runs(check_notebook):
    check_notebook("hou_ma_zhang")
