import subprocess
import sys

import numpy as np
import pytest

import jaxmsuq as mq


def test_coordinates_are_indexed_by_axis():
    grid = mq.Grid((2, 3, 4), size=(2.0, 6.0, 1.0), origin=(-1.0, 0.0, 10.0))
    assert [float(axis[1, 2, 3]) for axis in grid.cell_centers()] == [0.5, 5.0, 10.875]
    assert [float(axis[2, 1, 4]) for axis in grid.nodes()] == [1.0, 2.0, 11.0]
    assert {axis.shape for axis in grid.nodes()} == {(3, 4, 5)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": ()}, "shape must have 1, 2 or 3"),
        ({"shape": (2, 2, 2, 2)}, "shape must have 1, 2 or 3"),
        ({"shape": (4, 0)}, "shape must be an integer of at least 1, got 0"),
        ({"shape": (4.5,)}, "shape must be an integer"),
        ({"shape": (4, 4), "size": (1, -2)}, "size must be positive, got -2"),
        ({"shape": (4, 4), "size": (1, 2, 3)}, "size must be a number or have 2"),
        ({"shape": (4, 4), "origin": np.nan}, "origin must be finite"),
        ({"shape": (4, 4), "active": np.ones((4, 5), bool)}, r"active must have shape \(4, 4\)"),
        ({"shape": (4, 4), "active": np.ones((4, 4))}, "active must be a boolean mask"),
        ({"shape": (4, 4), "active": np.zeros((4, 4), bool)}, "at least one cell"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mq.Grid(**arguments)


def test_importing_leaves_float32_on_and_constructors_say_how_to_change_that(monkeypatch):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    program = "import jaxmsuq; jaxmsuq.Grid((4, 4))"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode != 0
    assert 'jax.config.update("jax_enable_x64", True)' in run.stderr.splitlines()[-1]
