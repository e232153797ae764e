"""Case files, against closed forms and an independent solver."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from cases import read_arrays
from reference import Reference

import jaxmsuq as mq
from jaxmsuq._cli.main import main

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
ROD = """
[grid]
shape = [16]

[coefficient]
file = "rock_*.txt"
scale = "log10"
weights = [1, 3]

[[wells]]
name = "=cmd|' /C calc'!A0 $\\\\x$"
at = [0.25]
rate = 8.0

[output]
formats = ["npz"]
fluxes = ["x+"]
model = "stored/rod.jmq"
"""


@pytest.fixture
def run(tmp_path, capsys):
    for number in (0, 1):
        np.savetxt(tmp_path / f"rock_{number}.txt", np.full(16, number))

    def run(text, *options, encoding="utf-8"):
        (tmp_path / "rod.toml").write_text(text, encoding=encoding)
        return main(["run", str(tmp_path / "rod.toml"), *options]), *capsys.readouterr()

    return run


def observations(folder):
    with (folder / "observations.csv").open(encoding="utf-8-sig") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def test_a_case_gives_the_closed_form_and_reuses_its_model_for_other_rates(run, tmp_path):
    status, printed, errors = run(ROD, encoding="utf-16")
    assert (status, errors) == (0, "")
    folder, x = tmp_path / "rod-results", np.linspace(0, 1, 17)
    tent, mean, std = np.minimum(6 * x, 2 * (1 - x)), 0.325, 0.9 * np.sqrt(3) / 4
    fields = read_arrays(folder / "fields.npz")
    np.testing.assert_allclose(fields["pressure_mean"], mean * tent, atol=1e-12)
    np.testing.assert_allclose(fields["pressure_std"], std * tent, atol=1e-12)
    well, face = observations(folder).values()
    assert well["name"].startswith("'=cmd")
    assert (float(well["std"]), float(face["mean"])) == pytest.approx((1.5 * std, 2.0))
    assert (folder / "summary.txt").read_text() == printed
    for name in ("pressure.png", "observations.png"):
        assert matplotlib.image.imread(folder / name).std() > 0.05

    other = ROD.replace("8.0", "-4.0") + "figures = false\n[[sources]]\nvalue = 6.0\n"
    assert "reused" in run(other, "--output", str(tmp_path / "other"))[1]
    assert float(observations(tmp_path / "other")["x+"]["mean"]) == pytest.approx(-1.0 + 3.0)


def test_a_stored_model_of_other_data_is_neither_used_nor_lost(run, tmp_path):
    quiet = ROD + "figures = false\n"
    run(quiet)
    before = (tmp_path / "stored/rod.jmq").read_bytes()
    np.savetxt(tmp_path / "rock_1.txt", np.full(16, 2))
    status, _, errors = run(quiet)
    assert status == 1
    assert re.search("the coefficient changed .* --rebuild", errors)
    assert (tmp_path / "stored/rod.jmq").read_bytes() == before
    assert run(quiet, "--rebuild")[0] == 0
    assert "reused" in run(quiet)[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[grid]", "[gird]", "unknown key 'gird'. Did you mean 'grid'"),
        (
            "weights",
            "wieghts",
            r"in \[coefficient\]: unknown key 'wieghts'. Did you mean 'weights'",
        ),
        ("[output]", '[method]\nname = "clustre"\n[output]', "Did you mean 'cluster'"),
        ("[output]", '[method]\nname = "cluster"\n[output]', r"\[method\]: coarse is missing"),
        ("[output]", '[method]\nname = "galerkin"\norder = 1\n[output]', "does not apply"),
        ("shape = [16]", "shape = [16", "not valid TOML.*line"),
        ("shape = [16]", "shape = [15]", r"\[coefficient\]: cannot read"),
        ("shape = [16]", "shape = 1.5", r"\[grid\]: each entry of shape must be an integer"),
        ("rock_*", "none_*", "no file matches"),
        ("rate = 8.0", "rate = \"__import__('os').getcwd()\"", "rate must be a number"),
        ("rate = 8.0", "rate = 8.0\npressure = 1", "either rate or pressure"),
        ("at = [0.25]", "at = [1.25]", r"\[\[wells\]\] 1: .*outside the grid"),
        ("at = [0.25]", "cell = [0]", "counts from 1"),
        ('["npz"]', '["npy"]', "Did you mean 'npz'"),
        ('["x+"]', '["y+"]', "faces and wells of fixed pressure"),
        ('fluxes = ["x+"]', 'section = ["z", 1]', "layer of a 3D grid"),
        ('fluxes = ["x+"]', 'folder = "rock_0.txt/results"', "Not a directory"),
    ],
)
def test_a_mistake_is_one_line_that_names_its_place(run, old, new, message):
    status, _, errors = run(ROD.replace(old, new))
    assert status == 1
    assert re.fullmatch(rf"jaxmsuq: .*{message}.*\n", errors)


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_do_not_wait_for_jax(option):
    command = [sys.executable, "-X", "importtime", "-m", "jaxmsuq", option]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "jaxmsuq" in result.stdout
    assert "argparse" in result.stderr
    assert not re.search(r"\| +(jax|numpy|matplotlib)\b", result.stderr)


@pytest.mark.slow
def test_the_example_of_an_ensemble_matches_an_independent_solver(tmp_path):
    assert main(["run", str(EXAMPLES / "channels.toml"), "--output", str(tmp_path)]) == 0
    shape = (24, 16, 3)
    active = mq.read_field(EXAMPLES / "channels/ACTNUM.INC", shape)
    fixed, load = np.full((25, 17, 4), np.nan), np.zeros((25, 17, 4))
    fixed[19:21, 4:6] = fixed[18:20, 11:13] = 200.0
    load[3:5, 7:9] = 5000 * np.array([1, 2, 2, 1]) / 24
    reference = Reference(
        mq.Grid(shape, (480, 320, 12), active=active), fixed, anisotropy=(1, 1, 0.1)
    )
    stack = mq.read_field(EXAMPLES / "channels/PERM_*.INC", shape)
    values = [reference.solve(rock, load)[3:5, 7:9, 1:3].mean() for rock in stack]
    rows = observations(tmp_path)
    ours = [float(rows["INJ"][key]) for key in ("mean", "std", "p50")]
    np.testing.assert_allclose(ours, [np.mean(values), np.std(values), np.median(values)], 1e-8)
    assert float(rows["PROD1"]["mean"]) + float(rows["PROD2"]["mean"]) == pytest.approx(5000)


@pytest.mark.slow
def test_the_log_normal_example_balances_its_wells_and_its_recharge(tmp_path):
    case = Path(shutil.copy(EXAMPLES / "aquifer.toml", tmp_path))
    case.write_text(case.read_text().replace('["x-"]', '["x-", "x+"]'))
    assert main(["run", str(case)]) == 0
    rows = observations(tmp_path / "aquifer-results")
    total = float(rows["x-"]["mean"]) + float(rows["x+"]["mean"])
    assert total == pytest.approx(1e-4 * 600 * 400 - 45)
    assert float(rows["Farm"]["std"]) > 0.1
    assert isinstance(mq.load(tmp_path / "aquifer.jmq")["model"], mq.Model)
