"""Exports, read back by VTK's own readers, the NetCDF library, NumPy and the csv module."""

import csv
import warnings
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from files.stored_files import STORED
from numpy.testing import assert_allclose, assert_array_equal

import jaxmsuq as mq
from jaxmsuq._problem.expansion import Expansion, StochasticBasis

with warnings.catch_warnings(action="ignore"):  # Of their own imports.
    import netCDF4  # noqa: F401
    import xarray
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

NAMES = ['<a b="c">&amp;', "=1+1", "Süd 井 %20", "a,b;'c'\n", "@x", "-2", "]]>"]


def height(x, y=0.0, z=0.0):
    return x + 10 * y + 100 * z


def solution_of(mean):
    basis = StochasticBasis((mq.Normal(),), mq.IndexSet.total_degree(1, 1))
    return Expansion(jax.device_put(np.stack([mean, 2 * np.asarray(mean)])), basis)


def box(dimension, masked=False):
    shape = (4, 3, 2)[:dimension]
    active = np.ones(shape, bool)
    active[(0,) * dimension] = False
    size, origin = (2.0, 6.0, 1.0)[:dimension], (1.0, 0.5, 3.0)[:dimension]
    return mq.Grid(shape, size, origin, active if masked else None)


def results(grid):
    nodes, cells = (map(np.asarray, points) for points in (grid.nodes(), grid.cell_centers()))
    return {"u": solution_of(height(*nodes)), "k": height(*cells)}


def read_vtk(path):
    reader = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("name", ["u.vti", "u.vtk"])
def test_vtk_finds_each_value_at_its_own_position(tmp_path, name, dimension):
    grid = box(dimension)
    mq.export(tmp_path / name, grid, results(grid))
    image = read_vtk(tmp_path / name)
    assert image.GetDimensions() == (*grid.node_shape, 1, 1)[:3]
    points = np.array([image.GetPoint(k) for k in range(image.GetNumberOfPoints())])
    assert_allclose(vtk_to_numpy(image.GetPointData().GetArray("u_mean")), height(*points.T))
    assert_allclose(vtk_to_numpy(image.GetPointData().GetArray("u_std")), 2 * height(*points.T))
    bounds = np.array([image.GetCell(k).GetBounds() for k in range(image.GetNumberOfCells())])
    centres = bounds.reshape(-1, 3, 2).mean(axis=2)
    assert_allclose(vtk_to_numpy(image.GetCellData().GetArray("k")), height(*centres.T))


@pytest.mark.parametrize("name", ["u.vti", "u.vtk"])
def test_vtk_hides_inactive_cells_and_keeps_names_as_text(tmp_path, name):
    grid = box(3, masked=True)
    mq.export(tmp_path / name, grid, dict.fromkeys(NAMES, np.ones(grid.node_shape)))
    image = read_vtk(tmp_path / name)
    assert [k for k in range(24) if not image.IsCellVisible(k)] == [0]
    data = image.GetPointData()
    assert [data.GetArrayName(k) for k in range(data.GetNumberOfArrays())] == NAMES
    for k in range(len(NAMES)):
        assert_array_equal(vtk_to_numpy(data.GetArray(k)), [np.nan] + [1] * 59)
    if name == "u.vti":
        arrays = ElementTree.parse(tmp_path / name).findall(".//PointData/DataArray")
        assert [array.get("Name") for array in arrays] == NAMES


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_xarray_finds_each_value_at_its_own_coordinates(tmp_path, dimension):
    grid, axes = box(dimension, masked=True), "xyz"[:dimension]
    others = {"Süd/1": solution_of([1.0, 2.0]), "flux": solution_of(3.0)}
    mq.export(tmp_path / "u.nc", grid, results(grid) | others)
    with xarray.open_dataset(tmp_path / "u.nc", engine="netcdf4") as data:
        assert data.u_mean.dims == tuple(axes)
        for array, suffix in ((data.u_mean, ""), (data.k, "_cell")):
            expected = height(*(data[axis + suffix] for axis in axes)).values.copy()
            expected[(0,) * dimension] = np.nan
            assert_allclose(array, expected)
        assert_allclose(data.x, [1, 1.5, 2, 2.5, 3])
        assert_array_equal(data.active.values, np.asarray(grid.active), strict=True)
        assert (data.Sud_1_std.long_name, list(data.Sud_1_std.values)) == ("Süd/1_std", [2, 4])
        assert data.flux_mean.item() == 3


def test_npz_and_csv_hold_fields_with_their_coordinates(tmp_path):
    grid = box(3)
    mq.export(tmp_path / "u.npz", grid, results(grid) | {"file": np.arange(3)})
    with np.load(tmp_path / "u.npz") as data:
        assert_allclose(data["u_mean"], height(*np.ix_(data["x"], data["y"], data["z"])))
        assert_allclose(data["k"], height(*np.ix_(*(data[f"{axis}_cell"] for axis in "xyz"))))
        assert_array_equal(data["file"], [0, 1, 2])
    mq.export(tmp_path / "k.csv", grid, results(grid)["k"])
    x, y, z, values = np.loadtxt(tmp_path / "k.csv", delimiter=",", skiprows=1).T
    assert_allclose(values, height(x, y, z))
    assert_array_equal(mq.read_field(tmp_path / "k.csv"), results(grid)["k"])


def test_csv_has_a_row_for_each_entry_of_a_quantity(tmp_path):
    path = tmp_path / "q.csv"
    mq.export(path, box(2), solution_of([[0.1, -2.0]]))
    expected = [["index0", "index1", "mean", "std"], [0, 0, 0.1, 0.2], [0, 1, -2, 4]]
    assert read_csv(path) == expected
    mq.export(path, box(2), solution_of(1 / 3))
    assert read_csv(path) == [["mean", "std"], [1 / 3, 2 / 3]]
    sampled = mq.load(STORED / "v1/sampled-solution.jmq")
    mq.export(path, mq.Grid(6), sampled)
    header, *rows = read_csv(path)
    assert header == ["x", "mean", "std", "standard_error"]
    assert_array_equal(np.array(rows)[:, 3], sampled.standard_error)


def test_names_stay_text_in_csv(tmp_path):
    names = [*NAMES, "007", " +1", "\t=1"]
    mq.export(tmp_path / "q.csv", box(2), {"=well": names, "p": -np.arange(10.0)})
    header, *rows = read_csv(tmp_path / "q.csv")
    assert header == ["index", "'=well", "p"]
    guarded = {"=1+1", "@x", "-2", " +1", "\t=1"}
    assert rows == [[k, "'" * (name in guarded) + name, -k] for k, name in enumerate(names)]


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("u.vtu", lambda: np.ones((4, 3)), r"must end in one of \.vti"),
        ("u.vti", lambda: np.ones((3, 4)), r"'values' has shape \(3, 4\)"),
        ("u.vti", lambda: solution_of(np.ones((2, 5, 4))), r"'mean' has shape \(2, 5, 4\)"),
        ("u.vti", lambda: {"a\0": np.ones((4, 3))}, "without control characters"),
        ("u.nc", lambda: {"a b": 1.0, "a_b": 2.0}, "two arrays would be written as 'a_b'"),
        ("u.npz", lambda: {"x": 1.0}, "two arrays would be written as 'x'"),
        ("u.npz", lambda: {"well": ["A"]}, "holds text"),
        ("u.npz", lambda: solution_of(np.nan), "solve that failed"),
        ("u.csv", lambda: {"a": [1.0], "b": [1.0, 2.0]}, "must have one shape"),
        ("u.csv", lambda: box(2), "must be a Solution or an array"),
        ("u.csv", dict, "nothing to export"),
    ],
)
def test_a_bad_export_is_refused_and_the_old_file_stays(write, name, make, message):
    path = write(name, "old")
    with pytest.raises(ValueError, match=message):
        mq.export(path, box(2), make())
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [(name, "old")]
