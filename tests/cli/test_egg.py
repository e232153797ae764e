"""The Egg model's include files through the command line, against an independent solver."""

import matplotlib.image
import numpy as np
import pytest
from cases import read_arrays
from reference import Reference, relative_error

import jaxmsuq as mq
from jaxmsuq._cli.main import main

INJECTORS = ((5, 57), (30, 53), (2, 35), (27, 29), (50, 35), (8, 9), (32, 2), (57, 6))
PRODUCERS = ((16, 43), (35, 40), (23, 16), (43, 18))
CASE = """
[grid]
shape = [60, 60, 7]
size = [480, 480, 28]
active.file = '{folder}/ACTIVE.INC'

[coefficient]
file = '{folder}/PERM_*.INC'
name = "PERMX"
anisotropy = [1, 1, 0.1]

[method]
name = "cluster"
coarse = [15, 15, 1]
clusters = 1
modes = 3
iterations = 4

[output]
formats = ["npz"]
"""


@pytest.mark.large
def test_the_mean_and_the_spread_are_within_two_percent(shared, tmp_path):
    text = CASE.format(folder=shared / "data/egg")
    fixed, load = np.full((61, 61, 8), np.nan), np.zeros((61, 61, 8))
    for i, j in INJECTORS:
        text += f'[[wells]]\nname = "I {i} {j}"\ncell = [{i}, {j}]\nrate = 7\n'
        load[i - 1 : i + 1, j - 1 : j + 1] = np.r_[0.5, np.ones(6), 0.5] / 4
    for i, j in PRODUCERS:
        text += f'[[wells]]\nname = "P {i} {j}"\ncell = [{i}, {j}]\npressure = 0\n'
        fixed[i - 1 : i + 1, j - 1 : j + 1] = 0.0
    (tmp_path / "egg.toml").write_text(text)
    assert main(["run", str(tmp_path / "egg.toml")]) == 0

    data = read_arrays(shared / "data/egg/ensemble.npz")
    grid = mq.Grid((60, 60, 7), (480, 480, 28), active=data["active"])
    reference = Reference(grid, fixed, anisotropy=(1, 1, 0.1))
    exact = np.stack([reference.solve(rock, load) for rock in data["permx"][[0, 1, 54]]])
    fields = read_arrays(tmp_path / "egg-results/fields.npz")
    assert relative_error(np.nan_to_num(fields["pressure_mean"]), exact.mean(axis=0)) < 0.02
    assert relative_error(np.nan_to_num(fields["pressure_std"]), exact.std(axis=0)) < 0.02
    assert matplotlib.image.imread(tmp_path / "egg-results/pressure.png").std() > 0.1
