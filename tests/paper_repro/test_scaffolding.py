import io
from types import MappingProxyType

import numpy as np
import pytest
from PIL import Image

import paper_repro
from paper_repro import Claim, Reproduction, Setting
from paper_repro.plotting import panels, show_field


def ramp(values):
    figure, (axes,) = panels()
    show_field(axes, values, "Ramp", signed=True)
    return figure


class Toy(Reproduction):
    citation = "A toy"
    figures = MappingProxyType({1: ramp})
    judges = (
        lambda values: Claim("x", "Fig. 1", "|x| < 1", "0.5", True),
        lambda values: Claim("y", "Fig. 1", "y", "2", False),
    )

    def _experiments(self):
        return np.outer(np.linspace(-1, 1, 8), np.ones(3))

    def settings(self):
        return [Setting("a", None, "1"), Setting("b", "2", "2"), Setting("c", "3", "4")]


def test_tables_mark_our_choices_differences_and_failures(tmp_path):
    picture, results = Toy().write(tmp_path / "new")
    assert picture.name == "figure_01.png"
    lines = results.read_text(encoding="utf-8").splitlines()
    assert "| a | Not stated | 1 (our choice) |" in lines
    assert "| b | 2 | The same |" in lines
    assert "| c | 3 | **Differs:** 4 |" in lines
    assert r"| Fig. 1 | \|x\| < 1 | 0.5 | Yes |" in lines
    assert "| Fig. 1 | y | 2 | **No** |" in lines


def test_the_first_axis_of_a_field_runs_from_left_to_right():
    pixels = np.asarray(Image.open(io.BytesIO(Toy().figure(1).png)).convert("RGB"), int)
    row = pixels[len(pixels) // 2]
    redness = row[:, 0] - row[:, 2]
    assert redness[len(row) // 4] < -50
    assert redness[2 * len(row) // 3] > 50


def test_unknown_papers_and_figures_are_refused():
    with pytest.raises(ValueError, match=r"name must be one of .* got 'nobody'"):
        paper_repro.load("nobody")
    with pytest.raises(ValueError, match=r"number must be one of \['1'\], got 2"):
        Toy().figure(2)
