import numpy as np
import pytest

import jaxmsuq as mq
import paper_repro
from paper_repro.__main__ import main
from paper_repro.beres_domesova import finite_elements
from paper_repro.beres_domesova.flow import as_surrogate

pytestmark = pytest.mark.slow


@pytest.fixture
def paper():
    return paper_repro.load("beres_domesova", quick=True)


def test_the_command_writes_figures_2_to_15_and_the_tables(tmp_path):
    assert main(["beres_domesova", "--quick", "--output", str(tmp_path)]) == 0
    figures = [f"figure_{number:02}.png" for number in range(2, 16)]
    assert sorted(path.name for path in tmp_path.iterdir()) == [*figures, "results.md"]
    assert "| Figs. 8 to 15: cells | 50² | **Differs:** 6² |" in (
        tmp_path / "results.md"
    ).read_text("utf-8")


def test_the_claims_hold_except_those_known_not_to(paper):
    failed = {claim.name for claim in paper.claims() if not claim.holds}
    # Five variables are too few for the rankings of Figures 12 to 14 to mean much.
    rankings = {"leading variables", "sensitivity agrees", "estimate agrees"}
    assert failed - rankings == {"few terms", "smaller weighted sets"}


def test_the_term_along_the_flow_matters_most_and_the_nearly_constant_one_least(paper):
    results = paper.results
    slopes = np.abs(np.diff(results.many.terms, axis=1)).mean(axis=(1, 2))
    assert slopes[2] > 3 * slopes[1]
    _, alone, removed = results.indicators
    for measure in (*alone, *removed, *results.sensitivity.increase):
        assert measure.argmax() == 2
    assert removed[-1].argmin() == results.estimate.argmin() == 0


def test_the_notebook_is_saved_clean_and_its_code_runs(check_notebook):
    check_notebook("beres_domesova")


def test_the_drawn_covariance_matrix_has_the_librarys_eigenvalues(paper):
    drawn = np.linalg.eigvalsh(paper.results.parity_blocks.matrix)[::-1]
    np.testing.assert_allclose(drawn[:4], paper.results.spectrum.eigenvalues[:4], rtol=0.03)


def test_the_host_surrogate_is_the_librarys_expansion(paper):
    solution, outcome = paper.results.pressure, np.array([0.3, -1.2, 0.8, 2.0, -0.5])
    np.testing.assert_allclose(
        as_surrogate(solution)(outcome[None])[0], solution(outcome), atol=1e-12
    )


def test_the_reference_pressure_in_layers_follows_their_resistances():
    layers = np.array([1.0, 5.0, 0.2, 3.0])
    drops = np.cumsum([0, *1 / layers]) / np.sum(1 / layers)
    pressure = finite_elements.pressure(np.outer(layers, np.ones(4)))
    np.testing.assert_allclose(pressure, np.outer(1 - drops, np.ones(5)), atol=1e-14)


def test_the_norms_of_a_bilinear_function_are_exact():
    x, y = map(np.asarray, mq.Grid((4, 4)).nodes())
    np.testing.assert_allclose(finite_elements.norms((x * y)[None])[:, 0] ** 2, [1 / 9, 7 / 9])
