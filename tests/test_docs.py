"""The manual's samples run as they stand, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

TOP = Path(__file__).parents[1]
PAGES = {
    page: page.read_text("utf-8") for page in [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]
}
SAMPLES = {
    page: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for page, text in PAGES.items()
}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if SAMPLES[page]], ids=lambda p: p.stem)
def test_the_samples_of_a_page_run_in_turn_without_a_warning(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(TOP / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(SAMPLES[page]), page.name, "exec"), {})
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\| \[.*?\]\(docs/(.*?)\)", PAGES[TOP / "README.md"]))
    assert listed == {page.name for page in TOP.glob("docs/*.md")}
