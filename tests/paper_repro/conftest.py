import ast
import json
import re
from pathlib import Path

import pytest

import paper_repro

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@pytest.fixture
def check_notebook(monkeypatch):
    """Check a paper's saved notebook, and run its code on the quick results of this process."""
    load = paper_repro.load
    monkeypatch.setattr(paper_repro, "load", lambda name, quick=True: load(name, quick=True))

    def check(name):
        path = NOTEBOOKS / f"{name}.ipynb"
        assert path.stat().st_size < 700_000
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        cells = [cell for cell in cells if cell["cell_type"] == "code"]
        _check_saved_outputs(cells)
        source = "\n".join("".join(cell["source"]) for cell in cells)
        assert "quick" not in source, "the saved notebook must be at the full size"
        assert _figure_numbers(source) == set(load(name, quick=True).drawings())
        assert "claims_table()" in source
        exec(compile(source, path.name, "exec"), {})

    return check


def _check_saved_outputs(cells):
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert all(output["output_type"] == "execute_result" for output in cell["outputs"])
        shown = {kind: data for output in cell["outputs"] for kind, data in output["data"].items()}
        assert (shown.pop("image/png", None) is not None) == (".figure(" in "".join(cell["source"]))
        assert not re.search(r"(?<![\w)])/\w+/\w+|Warning", json.dumps(shown, ensure_ascii=False))


def _figure_numbers(source):
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return {str(call.args[0].value) for call in calls if getattr(call.func, "attr", "") == "figure"}
