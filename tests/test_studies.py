"""The notebooks of inverse problems, run whole, against the truths behind their data."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

pytestmark = pytest.mark.large


def run(name):
    matplotlib.use("agg")
    path, names = Path(__file__).parents[1] / "notebooks" / f"{name}.ipynb", {}
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in code), "save the notebook with its figures"
    exec(compile("\n".join("".join(cell["source"]) for cell in code), path.name, "exec"), names)
    pyplot.close("all")
    return names


def test_the_random_regions_and_their_amplitudes_are_found_to_ten_percent():
    names = run("where_is_it_random")
    truth, found = names["truth"], names["found"]
    np.testing.assert_allclose(found[truth > 0], truth[truth > 0], rtol=0.1)
    assert found[truth == 0].max() < 0.1 * truth.max()


def test_a_source_is_recovered_from_sensors():
    names = run("find_the_source")
    assert names["error"] < 0.1
    assert names["found"].mean() == pytest.approx(float(names["truth"].mean()), rel=0.05)


def test_ninety_percent_intervals_hold_the_truth_that_often():
    names = run("posterior_of_a_field")
    np.testing.assert_allclose(list(names["coverage"].values()), 0.9, atol=0.04)
    low, high = names["intervals"]["NUTS"]
    assert np.mean(high - low) < 1  # The prior's are 3.3 wide.
