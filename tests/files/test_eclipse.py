import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmsuq as mq

SHAPE = (4, 3, 2)
FIELD = np.arange(1.0, 25).reshape(SHAPE, order="F")
DIMENS = "DIMENS\n 4 3 2 /\n"
PERMX = "PERMX\n" + " ".join(str(k) for k in range(1, 25)) + " /\n"
NAMES = ("PERMX", "PERMY", "PERMZ")


def random_box(random):
    bounds = [sorted(random.integers(1, size + 1, 2)) for size in SHAPE]
    return " ".join(f"{low} {high}" for low, high in bounds), np.prod(np.diff(bounds) + 1)


def random_values(random, count, defaults):
    words = []
    while count:
        repeat, value = min(count, random.choice([1, 1, 1, 2, 5])), random.uniform(1, 9)
        spelled = random.choice([f"{value:.3f}", f"{value:.4E}", f"{value:.2e}".replace("e", "D")])
        spelled = "" if defaults and random.random() < 0.1 else spelled
        words.append(spelled if repeat == 1 and spelled else f"{repeat}*{spelled}")
        words.append(random.choice([" ", "\t", "\n", " -- 1 / PERMX\n", "\n\n"]))
        count -= repeat
    return "".join(words) + "/ the end\n"


def random_edit(random):
    keyword = random.choice(["ADD", "COPY", "EQUALS", "MULTIPLY", "MINVALUE", "MAXVALUE"])
    lines = [keyword]
    for _ in range(random.integers(1, 4)):
        first, second = random.permutation(NAMES)[:2]
        operand = second if keyword == "COPY" else f"{random.uniform(1, 9):.2f}"
        box = random.choice([random_box(random)[0], "", "6*"])
        lines.append(f" '{first}' {operand} {box} /")
    return "\n".join([*lines, "/\n"])


def random_section(random):
    parts = [f"{name}\n{random_values(random, 24, False)}" for name in NAMES]
    for _ in range(8):
        box, count = random_box(random)
        values = f"{random.choice(NAMES)}\n{random_values(random, count, True)}"
        boxed = f"BOX\n{box} /\n{random.choice([values, random_edit(random)])}ENDBOX\n"
        parts.append(random.choice([boxed, random_edit(random)]))
    return "".join(parts)


@pytest.mark.parametrize("seed", range(25))
def test_random_decks_agree_with_the_parser_of_opm(write, seed):
    parser = pytest.importorskip("opm.io.parser")
    states = pytest.importorskip("opm.io.ecl_state")
    write("include/rock.inc", random_section(np.random.default_rng(seed)))
    sizes = "".join(f"{name}\n 24*0.25 /\n" for name in ("DX", "DY", "DZ", "PORO"))
    grid = f"GRID\n{sizes}TOPS\n 12*1 /\nINCLUDE\n 'include/rock.inc' /\n"
    path = write("CASE.DATA", f"RUNSPEC\n{DIMENS}OIL\nWATER\n{grid}")
    theirs = states.EclipseState(parser.Parser().parse(str(path))).field_props()
    for name in NAMES:
        millidarcies = theirs.get_double_array(name) / 9.869233e-16
        assert_allclose(mq.read_field(path, name=name).ravel("F"), millidarcies, rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        PERMX.lower(),
        PERMX.replace("\n", " ", 1),
        PERMX.replace(" /", "/"),
        PERMX.replace(" ", ", "),
        PERMX.replace("\n", "-- in mD\n", 1).rstrip(),
        "Exported by the geologist\n" + PERMX,
        "TITLE\n PERMX of the north / south\n" + PERMX,
        PERMX + "RPTGRID\n PERMX\n PORO /\n",
        PERMX + "SKIP\nMULTIPLY\n PERMX 2 /\n/\nENDSKIP\n",
        PERMX + "END\nMULTIPLY\n PERMX 2 /\n/\n",
        PERMX + "PROPS\nINCLUDE\n 'not needed.inc' /\n",
        PERMX + "FAULTS\n 'F1' 1 1 1 3 1 2 X /\n F2 2 2 1 3 1 2 X /\n/\nMINPV\n 1 /\n",
        PERMX + "MULTIPLY\n PERMX, 1, 1,4,1,3,1,2 /\n/\n",
        PERMX + "ACTNUM\n 4*0 20*1 /\n",
    ],
)
@pytest.mark.parametrize("name", ["rock.GRDECL", "rock.txt"])
def test_what_does_not_change_the_field_is_passed_over(write, name, text):
    assert_array_equal(mq.read_field(write(name, text), SHAPE), FIELD)


def test_a_deck_may_have_decimal_commas_if_that_is_passed(write):
    path = write("a.inc", "PERMX\n 2*1,5 2,5 /\nMULTIPLY\n PERMX 0,5 /\n/\n")
    assert_array_equal(mq.read_field(path, 3, decimal=","), [0.75, 0.75, 1.25])


def test_actnum_is_a_mask_and_inactive_cells_need_no_value(write):
    text = "EQUALS\n ACTNUM 0 1 1 1 3 1 2 /\n PERMX 5 2 4 1 3 1 2 /\n/\n"
    path = write("a.inc", DIMENS + text)
    active = np.broadcast_to(np.arange(4)[:, None, None] > 0, SHAPE)
    assert_array_equal(mq.read_field(path, name="actnum"), active, strict=True)
    assert_array_equal(mq.read_field(path), np.where(active, 5.0, np.nan))


@pytest.mark.parametrize(
    "written", ["'Rock/K--1.inc' /", "'rock\\k--1.INC'\n/", "'$R/K--1.inc' /", "Rock/next.inc /"]
)
def test_includes_are_found_as_decks_spell_them(write, written):
    write("Rock/K--1.inc", PERMX.encode("utf-16"))
    write("Rock/next.inc", "INCLUDE\n 'K--1.inc' /\nENDINC\nADD\n PERMX 1 /\n/\n")
    text = f"{DIMENS}PATHS\n 'R' 'Rock' /\n/\nINCLUDE\n {written}\nMULTIPLY\n PERMX 2 /\n/\n"
    assert_array_equal(mq.read_field(write("A.DATA", text)), 2 * FIELD)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MULTIREG\n PERMX 2 1 M /\n/\n", "MULTIREG on line 5"),
        ("OPERATE\n PERMX 6* MULTX PERMX 2 /\n/\n", "OPERATE"),
        ("COPYREG\n PORO PERMX 1 /\n/\n", "COPYREG"),
        ("MULTIPLI\n 'PERMX' 2 /\n/\n", "MULTIPLI"),
        ("CARFIN\n 'A' 1 1 1 1 1 1 2 2 2 /\nPERMX\n 8*1 /\nENDFIN\n", "local grid"),
    ],
)
def test_an_unsupported_keyword_is_refused_only_where_it_matters(write, text, cause):
    copies = "COPY\n PERMX PERMY /\n/\nPORO\n 24*0.2 /\n"
    path = write("a.inc", DIMENS + PERMX + text + copies)
    for name in ("PERMX", "PERMY"):
        with pytest.raises(ValueError, match=f"{cause}.* can change PERMX, and is not supported"):
            mq.read_field(path, name=name)
    assert_array_equal(mq.read_field(path, name="PORO"), np.full(SHAPE, 0.2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PERMX, r"Pass shape=\(nx, ny, nz\)"),
        (DIMENS + "PERMX\n 23*1 /", "PERMX on line 3 holds too few values: 23, where 24"),
        (DIMENS + "PERMX\n 25*1 /", "too many values: at least 25, where 24"),
        (DIMENS + "PERMX\n 24*1", "does not end with a slash. The file may be truncated"),
        (DIMENS + "PERMX\n 24*1\nADD\n PERMX 1 /\n/", "line 5 has 'ADD'"),
        (DIMENS + "PERMX\n 24*1 /\n 3 /", "values follow the slash on line 4"),
        (DIMENS + "PERMX\n-- a\n 23*1\n 1.D0d /", "line 6 has '1.D0d', which is not a number"),
        (DIMENS + "PERMX\n 0*2 24*1 /", r"line 4 has '0\*2'"),
        (DIMENS + "PERMX\n 1 2* 21*1 /", r"no value in 2 active cells, first \(2, 1, 1\)"),
        (DIMENS + PERMX + "PORO\n 24*1 /", "holds 'PERMX', 'PORO'. Pass one, as in name='PERMX'"),
        (DIMENS + "MULTIPLY\n PERMX 2 /\n/", "uses PERMX before it has values"),
        (DIMENS + PERMX + "ADD\n PERMX 2 1 5 1 1 1 1 /\n/", "is not within the shape"),
        (DIMENS + PERMX + "ADD\n PERMX 2 1 1 1 1 1 1 /\n PERMX 2 2 2 /\n/", "all six numbers"),
        (DIMENS + PERMX + "MULTIPLY\n PERMX 0,1 /\n/", "'0,1', which is not a number"),
        (DIMENS + PERMX + "ADD\n PERMX two /\n/", "'TWO', which is not a number"),
        (DIMENS + PERMX + "ADD\n PERMX 2\n PERMX 3 /\n/", "six cell numbers and then a slash"),
        (DIMENS + PERMX + "ADD\n PERMX 2 /\n", "ADD on line 5 does not end with a slash"),
        (DIMENS + PERMX + "IMPORT\n 'k.bin' /", "IMPORT on line 5 can change any array"),
        (DIMENS + "SPECGRID\n 3 4 2 /\n" + PERMX, r"states the shape \(3, 4, 2\), after"),
        (DIMENS + "ACTNUM\n 24*0.5 /", "ACTNUM holds values other than"),
        (DIMENS, "no Eclipse keyword with a value for each cell"),
    ],
)
def test_a_bad_deck_is_refused_with_the_cause(write, text, message):
    with pytest.raises(ValueError, match=f"a.inc: .*{message}"):
        mq.read_field(write("a.inc", text))


def test_a_passed_shape_must_be_the_stated_one_but_for_axes_of_one_cell(write):
    path = write("a.inc", "DIMENS\n 4 1 6 /\n" + PERMX)
    assert_array_equal(mq.read_field(path, (4, 6)), FIELD.reshape(4, 6, order="F"))
    assert_array_equal(mq.read_field(path, axes="-zyx"), mq.read_field(path)[:, :, ::-1])
    with pytest.raises(ValueError, match=r"states the shape \(4, 1, 6\), but shape=\(6, 4\)"):
        mq.read_field(path, (6, 4))


def test_bad_includes_are_named(write):
    path = write("A.DATA", DIMENS + "INCLUDE\n 'b.inc' /\n")
    with pytest.raises(FileNotFoundError, match=r"INCLUDE on line 3 names 'b\.inc'"):
        mq.read_field(path)
    write("b.inc", "PERMX\n 23*1\n 1x /\n")
    with pytest.raises(ValueError, match=r"line 3 of b\.inc has '1x'"):
        mq.read_field(path)
    write("b.inc", "INCLUDE\n './A.DATA' /\n")
    with pytest.raises(ValueError, match=r"cycle: A\.DATA includes b\.inc includes A\.DATA"):
        mq.read_field(path)


def corner_points(move):
    """A deck whose corners are `move(x, y, z)` of those of a box."""
    pillars = [move(10.0 * i, 7.0 * j, z) for j in range(4) for i in range(5) for z in (50, 54)]
    sides = [[n + side for n in range(size) for side in (0, 1)] for size in SHAPE[::-1]]
    depths = [move(10.0 * i, 7.0 * j, 50 + 2 * k)[2] for k, j, i in itertools.product(*sides)]
    coord, zcorn = (" ".join(f"{v:.3f}" for v in np.ravel(part)) for part in (pillars, depths))
    return f"SPECGRID\n 4 3 2 1 F /\nCOORD\n{coord} /\nZCORN\n{zcorn} /\n{PERMX}"


def test_corner_points_of_a_turned_box_get_no_warning(write):
    text = corner_points(lambda x, y, z: (5e5 + 0.6 * x - 0.8 * y, 6e6 + 0.8 * x + 0.6 * y, z))
    assert_array_equal(mq.read_field(write("box.grdecl", text)), FIELD)


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (lambda x, y, z: (x + z, y, z), "pillars lean"),
        (lambda x, y, z: (x**1.1, y, z), "unevenly spaced"),
        (lambda x, y, z: (x + 0.2 * y, y, z), "right angles"),
        (lambda x, y, z: (x, y, z + 0.01 * x), "not level"),
        (lambda x, y, z: (x, y, z + 0.5 * (z == 52)), "equally thick"),
    ],
)
def test_other_corner_points_get_a_warning(write, move, cause):
    with pytest.warns(mq.AccuracyWarning, match=f"not a box of equal cells: .*{cause}"):
        assert_array_equal(mq.read_field(write("bent.grdecl", corner_points(move))), FIELD)
