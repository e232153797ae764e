import io
import re
import sys

import matplotlib.image
import pytest

from jaxmsuq import _progress
from jaxmsuq._cli.main import main


def test_the_demo_prints_its_times_and_draws_in_the_current_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--cells", "16"]) == 0
    printed = capsys.readouterr()
    assert re.search(r"offline: [\d.]+ s.*\nonline: [\d.]+ ms", printed.out)
    assert not printed.err
    assert matplotlib.image.imread(tmp_path / "jaxmsuq-demo.png").std() > 0.1


@pytest.mark.parametrize("arguments", [["--cells", "4"], ["--output", "missing/demo.png"]])
def test_an_error_is_one_line_and_a_failing_status(arguments, capsys):
    assert main(["demo", *arguments]) == 1
    assert re.fullmatch(r"jaxmsuq: .+\n", capsys.readouterr().err)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_in_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    with _progress.progress_bar("Solving patches", "snapshots", 2) as bar:
        bar.update()
    assert ("Solving patches" in stream.getvalue()) == terminal
