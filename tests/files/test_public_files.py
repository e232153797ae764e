"""Files as their authors distribute them, against stated values and other readers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmsuq as mq

EGG = (60, 60, 7)


@pytest.fixture
def data(shared):
    return shared / "data"


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def test_the_egg_include_files_are_realizations_of_its_ensemble(data):
    with np.load(data / "egg/ensemble.npz") as stated:
        permx, active = stated["permx"], stated["active"]
    fields = mq.read_field(data / "egg/PERM_*.INC", EGG, "PERMX")
    assert_allclose(fields, permx[[0, 1, 54]], rtol=1e-7)
    mask = mq.read_field(data / "egg/ACTIVE.INC", EGG)
    assert_array_equal(mq.Grid(EGG, active=mask).active, active)
    assert mask.sum() == 18_553
    assert_array_equal(mq.read_field(data / "egg/PERM_54.INC", EGG, "PERMY"), fields[2])
    assert_array_equal(mq.read_field(data / "egg/PERM_54.INC", EGG, "PERMZ"), 0.1 * fields[2])
    assert_array_equal(mq.read_field(data / "egg/ensemble.npz", name="permx"), permx)
    assert_array_equal(mq.read_field(data / "egg/ensemble.npz", EGG, "active"), mask)


def test_spe10_agrees_between_its_formats(data):
    for column, name in ((1, "kx"), (3, "kz")):
        field = mq.read_field(data / "spe10/model2.npz", (60, 220, 85), name)
        path = data / "spe10/spe_layer36_perm.mat"
        layer = mq.read_field(path, (60, 220), f"perm_layer:{column}")
        assert_allclose(layer, field[:, :, 35], rtol=1e-6)
        assert_array_equal(mq.read_field(path, (60, 220, 3))[..., column - 1], layer)
    section = mq.read_field(data / "spe10/PERM_SPE10MODEL1.INC", (100, 1, 20), "PERMX")
    assert (section.min(), section[1, 0, 0]) == (0.001, 84.4631)
    assert section.max() == pytest.approx(998.915, abs=5e-4)


def test_the_decks_give_their_stated_values(data):
    with pytest.warns(mq.AccuracyWarning, match="DZ goes from 20 to 50"):
        layered = mq.read_field(data / "formats/SPE1CASE1.DATA", name="PERMX")
    assert_array_equal(layered, np.broadcast_to([500, 50, 200], (10, 10, 3)))
    permx, permz = mq.read_field(data / "formats/PERMVALUES.DATA", (24, 25, 15), "PERM*")[::2]
    assert geometric_mean(permx) == pytest.approx(21.1045, abs=5e-5)
    assert_array_equal(permz, 0.01 * permx)
    with pytest.warns(mq.AccuracyWarning, match="not a box"):
        dome = mq.read_field(data / "formats/dome.grdecl", name="PERMX")
    assert dome.shape == (20, 20, 4)
    assert geometric_mean(dome) == pytest.approx(256.927, abs=5e-4)


def test_the_plain_formats_agree_with_numpy(data):
    folder = data / "formats"
    facies = mq.read_field(folder / "ti_strebelle.sgems")
    listed = np.loadtxt(folder / "ti_strebelle.sgems", skiprows=3)
    assert_array_equal(facies, listed.reshape(1, 250, 250).T)
    assert facies.mean() == pytest.approx(0.2674, abs=5e-5)
    conductivity = mq.read_field(folder / "hk_Layer_1.ref")
    assert_array_equal(conductivity, np.loadtxt(folder / "hk_Layer_1.ref").T)
    assert (conductivity.shape, (conductivity == 0).sum()) == ((20, 40), 95)
    logarithm = np.loadtxt(folder / "true_logK.txt").reshape(75, 100).T
    assert_array_equal(mq.read_field(folder / "true_logK.txt", (100, 75)), logarithm)
    assert_array_equal(
        mq.read_field(folder / "perm.npy", (64, 64)), np.load(folder / "perm.npy")[0]
    )


@pytest.mark.parametrize(("name", "side"), [("input.{}.txt", 8), ("output.{}.z.txt", 13)])
def test_the_inversion_benchmark_reads_as_an_ensemble(data, name, side):
    folder = data / "aristoff_bangerth"
    listed = [np.array((folder / name.format(k)).read_text().split(), float) for k in range(10)]
    fields = mq.read_field(folder / name.format("*"), (side, side), axes="xy")
    assert_array_equal(fields, np.reshape(listed, (10, side, side)))
