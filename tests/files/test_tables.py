"""Plain arrays, MODFLOW, CSV, GSLIB and the binary formats."""

import io

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import jaxmsuq as mq

FIELD = np.array([[1.5, 2.0, 3.25], [4.0, 5.5, -6.0]]).T
"""Three cells along x and two along y."""
CUBE = np.random.default_rng(0).normal(size=(4, 3, 2))
LISTED = "1.5\n2\n3.25\n4\n5.5\n-6\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("k.txt", "1.5 2 3.25\n4 5.5 -6"),
        ("k.data", "# by hand\n\n 0.15D1\t2 3.25 # north\n\n4 5.5 -6\n\n"),
        ("k.ref", " 1.5E+00 2.0E+00 3.25E+00\n 4.0E+00 5.5E+00 -6.0E+00\n"),
        ("k.txt", "Layer 1\n1,5 2 3,25\n4 5,5 \N{MINUS SIGN}6\n"),
        ("k.data", "K\nLayer 1 2024 7 (m/d)\n1.5 2 3.25\n4 5.5 -6\n"),
        ("k.txt", "1,5\t2\t3,25\n4\t5,5\t-6\n"),
        ("k.csv", "1.5, 2, 3.25,\n4, 5.5, -6,\n"),
        ("k.csv", "Conductivity, in m/d\n1.5,2,3.25\n,,\n4,5.5,-6\n"),
        ("k.csv", "sep=;\nConductivity;;\n1,5;2;3,25\n4;5,5;-6\n;;\n"),
        ("k.csv", '"1,5","2","3,25"\n"4","5,5","-6"\n'),
        ("k.csv", ",,,\n,1.5,2,3.25\n,4,5.5,-6\n"),
        ("k.csv", "col 1,col 2,col 3\n1.5,2,3.25\n4,5.5,-6\n"),
        ("k.csv", ",0,1,2\n0,1.5,2,3.25\n1,4,5.5,-6\n"),
        ("k.csv", '"","V1","V2","V3"\n"1",1.5,2,3.25\n"2",4,5.5,-6\n'),
        ("k.TSV", "A\tB\tC\n1.5\t2\t3.25\n4\t5.5\t-6\n"),
        ("k.csv", "Y (m),X (m),k\n3,5,1.5\n1,5,4\n3,7,2\n1,9,-6\n1,7,5.5\n3,9,3.25\n"),
        ("k.ref", "INTERNAL 0.5 (FREE) -1 #hk\n3 4 6.5\n8 11 -12\n"),
        ("k.ref", "internal factor 0.5 iprn 1\n3 4 6.5\n8 11 -12\n"),
        ("k.ref", "        11         0(3F5.2)        -1\n1.5 2 3.25\n4 5.5 -6\n"),
    ],
)
@pytest.mark.parametrize("shape", [None, (3, 2)])
def test_each_line_runs_along_x(write, name, text, shape):
    expected = FIELD[:, ::-1] if text.startswith("Y") else FIELD
    assert_array_equal(mq.read_field(write(name, text), shape), expected, strict=True)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LISTED, None),
        ("k in m/d\n" + LISTED.replace(".", ","), None),
        ("K\n" + LISTED, "k"),
        ("1.5 2 3.25 4\n5.5 -6", None),
        ("1.5,2,3.25,4,\n5.5,-6", None),
        ("1*1.5 2 3.25\n4 5.5 -6", None),
        (" 1.50 2.00 3.25\n 4.00 5.50-6.00\n", None),
        ("0,1,2\n1.5,2,3.25\n4,5.5,-6\n", None),
        ("zone;k (m²)\n" + "".join(f"a 1;{v}\n" for v in LISTED.split()), "K (m²)"),
        ("n k\n" + "".join(f"0.2 {v}\n" for v in LISTED.split()), "k"),
        ("k,note\n[mD],-\n" + "".join(f"{v},\n" for v in LISTED.split()), "k"),
        ("A title\n1\nk\n" + LISTED, None),
        ("\n2\nporosity\nln K\n" + "".join(f"0.2 {v}\n" for v in LISTED.split()), "ln K"),
    ],
)
def test_lists_and_columns_have_x_fastest(write, text, name):
    assert_array_equal(mq.read_field(write("k.dat", text), (3, 2), name), FIELD)


def test_axes_name_the_order_and_the_direction(write):
    path = write("k.txt", "1.5 2 3.25\n4 5.5 -6")
    assert_array_equal(mq.read_field(path, axes="-yx"), FIELD[:, ::-1])
    assert_array_equal(mq.read_field(path, (2, 3), axes="xy"), FIELD.T)
    path = write("cube.txt", " ".join(map(repr, CUBE[::-1].transpose(1, 2, 0).ravel().tolist())))
    assert_array_equal(mq.read_field(path, CUBE.shape, axes="yz-x"), CUBE)


def test_modflow_layers_each_take_their_own_record(write):
    path = write("hk.dat", "CONSTANT 7\nINTERNAL 2 (FREE) 0\n3*1 2\n3 4\n")
    expected = np.array([[[7, 7, 7], [7, 7, 7]], [[2, 2, 2], [4, 6, 8]]]).T
    assert_array_equal(mq.read_field(path, (3, 2, 2)), expected)


@pytest.mark.parametrize(
    "head", ["3 2 1\n1", "grid (3x2x1)\n1", "SGSIM\n 1 3 2 1 0.5 0.5 0.5 1 1 1 1"]
)
def test_gslib_headers_state_the_shape(write, head):
    assert_array_equal(mq.read_field(write("k.out", f"{head}\nk\n{LISTED}")), FIELD[..., None])
    path = write("k.out", f"{head}\nk\n{LISTED}" + "1\n" * 6)
    assert_array_equal(mq.read_field(path, (2, 3, 2)), [FIELD, np.ones((3, 2))])
    with pytest.raises(ValueError, match=r"realizations, pass shape=\(2, 3, 2, 1\)"):
        mq.read_field(path)


def test_missing_values_are_nan(write):
    expected = [[1, np.nan], [np.nan, 4]]
    for name, text in [
        ("k.sgems", "2 2 1\n1\nk\n1\n-9966699\n-1e21\n4\n"),
        ("k.csv", "1.0,\nNA,4\n"),
        ("k.csv", "1.0;#N/A\n#N/A;4\n"),
        ("k.asc", "ncols 2\nnrows 2\nNODATA_value -9999\n1 -9999\n-9999 4\n"),
        ("k.txt", "1 nan\nNaN 4\n"),
    ]:
        assert_array_equal(mq.read_field(write(name, text), (2, 2)), expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LISTED, {}, "6 values and does not state their shape. Pass shape="),
        (LISTED, {"shape": (4, 2)}, "too few values: 6, where"),
        (LISTED, {"shape": (2, 2)}, "too many values"),
        (LISTED, {"shape": 6, "name": "k"}, "leave name='k' out"),
        ("1 2 3\n4 5 6", {"shape": (2, 3)}, "Pass axes='xy' if .* or axes='yx' if"),
        ("1 2 3\n4 5 6", {"axes": "zyx"}, "must name 2 axes"),
        ("1 2.O 3\n4 5 6", {}, "line 1 has '2.O', which is not a number"),
        ("1,2,3\n\n4,five,6", {}, "line 3 has 'five', which is not a number"),
        ("1,2,3\n#DIV/0!,5,6\n7,8,9", {}, "line 2 has '#DIV/0!', which is not a number"),
        ("1\t2\t3\n#REF!\t5\t6\n", {}, "line 2 has '#REF!', which is not a number"),
        ("1,2,3\n4,5\n6,7,8", {}, "line 2 has too few values: 2, where others have 3"),
        ("kx,kz\n1.5,2\n3,4\n5,6", {}, r"columns 'kx', 'kz'. Pass one, .* shape=\(2, 3\)"),
        ("kx,kz\n1.5,2\n3,4", {"name": "ky"}, "no 'ky', only 'kx', 'kz'"),
        ("0,1,2\n1.5,2,3\n4,5,6", {}, r"may number the columns. Pass shape=\(3, 2\)"),
        ("1,5\n2,5\n", {}, "one number or two. Pass decimal=','"),
        ("1,500\t12\n2,250\t13\n", {}, "may group thousands"),
        ("1,5;2\n1.234;5", {}, "line 2 has '1.234', but other values have decimal commas"),
        ("1,5 2\n1.234 5", {}, "line 2 has '1.234', but other values have decimal commas"),
        ("1\N{NO-BREAK SPACE}234 5\n6 7", {}, "line 1 has .*not a number"),
        ("x,y,k\n0,0,1\n1,0,1\n1,1,1", {}, "do not give each cell of that exactly once"),
        ("x,k\n0,1.5\n1,1\n3,1", {}, "from 1 to 2 apart"),
        ("t\n2\na\nb\n1 2\n3", {"shape": 2, "name": "a"}, "do not fill lines of 2"),
        ("OPEN/CLOSE hk.ref 1.0 (FREE) 0\n", {}, "points to another file"),
        ("CONSTANT 3\n", {}, "Pass shape"),
        ("", {}, "no line of numbers"),
        ("\x01\0\0\0\x02\0\0\0\0\0", {}, "not text"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_remedy(write, text, options, message):
    with pytest.raises(ValueError, match=f"k.dat: .*{message}"):
        mq.read_field(write("k.dat", text), **options)


def test_values_that_happen_to_count_are_not_a_header(write):
    assert_array_equal(mq.read_field(write("k.csv", ",1,2\n,3.5,4\n")), [[1, 3.5], [2, 4]])
    field = mq.read_field(write("k.csv", ",1,2\n3.5,4,5\n"), (3, 2))
    assert_array_equal(field.T, [[np.nan, 1, 2], [3.5, 4, 5]])


def test_decimal_settles_what_a_comma_means(write):
    path = write("k.csv", "1,5\n2,25\n")
    assert_array_equal(mq.read_field(path, decimal="."), [[1, 2], [5, 25]])
    assert_array_equal(mq.read_field(path, 2), [1.5, 2.25])
    path = write("k.tsv", "1,500\t12\n2,250\t13\n")
    assert_array_equal(mq.read_field(path, decimal=","), [[1.5, 2.25], [12, 13]])


@pytest.mark.parametrize(
    ("text", "decimal"),
    [
        ('"1,200.5",3\n"9,000",0.25', None),
        ("1 200,5;3\n9\N{NO-BREAK SPACE}000;0,25", None),
        ("1.200,5;3\n9.000;0,25", ","),
    ],
)
def test_a_spreadsheet_may_group_thousands(write, text, decimal):
    field = mq.read_field(write("k.csv", text), decimal=decimal)
    assert_array_equal(field, [[1200.5, 9000], [3, 0.25]])


def test_numpy_arrays_keep_their_axes_unless_told(tmp_path):
    path = tmp_path / "k.npy"
    np.save(path, np.asfortranarray(CUBE).astype(">f8"))
    assert_array_equal(mq.read_field(path), CUBE, strict=True)
    assert_array_equal(mq.read_field(path, (2, 3, 4), axes="zyx"), CUBE.T)
    with pytest.raises(ValueError, match=r"shape \(4, 3, 2\), not \(2, 3, 4\).*axes='zyx'"):
        mq.read_field(path, (2, 3, 4))
    with pytest.raises(ValueError, match=r"Pass shape=\(4, 3, 2\) to read them all"):
        mq.read_field(path, (3, 2))
    np.save(path, CUBE.ravel())
    assert_array_equal(mq.read_field(path, CUBE.shape, axes="xyz"), CUBE)
    with pytest.raises(ValueError, match="axes='zyx' or axes='xyz'"):
        mq.read_field(path, CUBE.shape)


def test_pickled_objects_are_not_loaded(tmp_path):
    np.savez(tmp_path / "k.npz", k=np.array([{}, {}]))
    with pytest.raises(ValueError, match="holds object, not real numbers"):
        mq.read_field(tmp_path / "k.npz")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_variables_structs_and_columns(tmp_path, compressed):
    path, column = tmp_path / "k.mat", CUBE.ravel("F")[:, None]
    rock = {"perm": np.hstack([column, 2 * column]), "poro": column, "note": "text"}
    scipy.io.savemat(path, {"K": CUBE, "on": CUBE > 0, "rock": rock}, do_compression=compressed)
    assert_array_equal(mq.read_field(path, name="K"), CUBE)
    assert_array_equal(mq.read_field(path, name="on"), CUBE > 0, strict=True)
    assert_array_equal(mq.read_field(path, CUBE.shape, "rock.poro"), CUBE)
    assert_array_equal(mq.read_field(path, CUBE.shape, "rock.perm:*"), [CUBE, 2 * CUBE])
    with pytest.raises(ValueError, match=r"as in name='rock\.perm:1'"):
        mq.read_field(path, CUBE.shape, "rock.perm")


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".npy", np.save),
        (".npz", np.savez_compressed),
        (".mat", lambda file, k: scipy.io.savemat(file, {"k": k})),
    ],
)
def test_every_truncation_of_a_binary_file_is_refused(write, suffix, save):
    file = io.BytesIO()
    save(file, FIELD)
    assert_array_equal(mq.read_field(write(f"k{suffix}", file.getvalue())), FIELD)
    for length in range(0, len(file.getvalue()), 3):
        with pytest.raises(ValueError, match="cannot read"):
            mq.read_field(write(f"k{suffix}", file.getvalue()[:length]))


def test_a_pattern_gives_an_ensemble_in_natural_order(write):
    for number in (10, 2, 1):
        folder = write(f"runs [old]/run{number}/k.txt", f"{number} 0 0\n0 0 0\n").parents[1]
    assert_array_equal(mq.read_field(folder / "run*/k.txt")[:, 0, 0], [1, 2, 10])
    assert mq.read_field(str(folder / "**/run2/*.txt")).shape == (1, 3, 2)
    assert mq.read_field(folder / "run2/k.txt").shape == (3, 2)
    write("runs [old]/run3/k.txt", "1 2\n3 4\n")
    with pytest.raises(ValueError, match=r"run3.k\.txt holds float64 of shape \(2, 2\), but"):
        mq.read_field(folder / "run*/k.txt")
    with pytest.raises(FileNotFoundError, match="no file matches"):
        mq.read_field(folder / "*.inc")
    with pytest.raises(ValueError, match="is a folder"):
        mq.read_field(folder)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (3, 0)},
        {"shape": 2.5},
        {"name": 3},
        {"axes": "xx"},
        {"axes": "F"},
        {"decimal": ";"},
    ],
)
def test_a_bad_argument_is_named(write, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        mq.read_field(write("k.txt", "1 2\n3 4"), **options)
