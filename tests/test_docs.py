"""The first example on each page runs as it stands."""

import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

TOP = Path(__file__).parents[1]
EXAMPLE = re.compile(r"```python\n(import .*?)```", re.DOTALL)
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.stem,
)
def test_the_example_runs_without_an_error_or_a_warning(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(compile(EXAMPLE.search(page.read_text("utf-8"))[1], page.name, "exec"), {})
    pyplot.close("all")
