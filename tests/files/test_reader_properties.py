"""Seeded properties of all text formats, and the limits."""

import gzip
import io
import struct
import warnings
import zipfile
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxmsuq as mq
from jaxmsuq._files.reading import limits


def lines(field, separator, width=None):
    words = [repr(value) for value in field.ravel("F").tolist()]
    width = width or len(field)
    return "".join(separator.join(words[k : k + width]) + "\n" for k in range(0, len(words), width))


def positioned(field):
    return "".join(f"{i},{j},{k},{float(v)!r}\n" for (i, j, k), v in np.ndenumerate(field))


FORMATS = {
    "k.grdecl": lambda k: "-- é\nSPECGRID\n{} {} {} /\nPERMX\n{}/\n".format(
        *k.shape, lines(k, " ")
    ),
    "k.gslib": lambda k: "Süd ({}x{}x{})\n1\nperméabilité\n{}".format(*k.shape, lines(k, "", 1)),
    "k.ref": lambda k: "INTERNAL 1.0 (FREE) -1\n" + lines(k, "  "),
    "k.txt": lambda k: lines(k, " ", 7),
    "commas.txt": lambda k: lines(k, " ").replace(".", ","),
    "k.csv": lambda k: "Perméabilité\n" + lines(k, ","),
    "semicolons.csv": lambda k: lines(k, ";").replace(".", ","),
    "cells.csv": lambda k: "i,j,k,perméabilité\n" + positioned(k),
    "k.tsv": lambda k: lines(k, "\t"),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


def random_field(random):
    shape = random.integers(2, 6, 3)
    return random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)


def as_saved(random, text):
    text = random.choice([str.upper, str.lower, str])(text)
    text = text.replace("\n", random.choice(["\n", "\r\n", "\r", " \n\n"]))
    data = random.choice([str.rstrip, str])(text).encode(random.choice(ENCODINGS))
    return gzip.compress(data) if random.random() < 0.3 else data


@pytest.mark.parametrize("name", FORMATS)
def test_any_field_saved_in_any_way_comes_back_exactly(write, name):
    random = np.random.default_rng(0)
    for _ in range(40):
        field = random_field(random)
        path = write(name, as_saved(random, FORMATS[name](field)))
        assert_array_equal(mq.read_field(path, field.shape), field, strict=True)


@pytest.mark.parametrize("name", FORMATS)
def test_a_lost_or_doubled_line_is_refused(write, name):
    random = np.random.default_rng(1)
    for _ in range(20):
        field = random_field(random)
        rows = FORMATS[name](field).splitlines(keepends=True)
        rows[-2] *= random.choice([0, 2]) if len(rows) > 2 else 2
        with pytest.raises(ValueError, match=r"too few|too many|exactly once"):
            mq.read_field(write(name, "".join(rows)), field.shape)


@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_the_shape_asked_for_or_an_error_that_names_the_file(write, name):
    random, messages = np.random.default_rng(2), []
    for _ in range(120):
        field = random_field(random)
        data = bytearray(FORMATS[name](field).encode())
        for place in random.integers(min(len(data), random.choice([40, 10**6])), size=3):
            data[place] = random.choice(list(b"\n\t ,;*/'\"#-.019eDx\xff"))
        try:
            with warnings.catch_warnings(action="ignore"):
                assert mq.read_field(write(name, bytes(data)), field.shape).shape == field.shape
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 30
    assert all(name in message and "\n" not in message for message in messages)


@pytest.mark.parametrize("width", [6, 10**6])
def test_a_long_file_is_read_across_its_pieces(write, width):
    field = np.random.default_rng(3).normal(size=(50, 40, 30))
    text = "PERMX\n" + lines(field, " ", width).replace("\n", " -- 1 2 3\n") + "/\n"
    assert_array_equal(mq.read_field(write("k.inc", text), field.shape), field)


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("PERMX\n 999999999999*1 /", (2, 2), "line 2 has the repeat count .* limit of 250,000,000"),
        ("PERMX\n " + "9" * 9000 + "*1 /", (2, 2), "repeat count"),
        ("PERMX\n 200000000*1 /", (2, 2), "too many values"),
        ("DIMENS\n 600 600 600 /\nPERMX\n 1 2 3 /", None, "too few values"),
        ("DIMENS\n 9999 9999 9999 /\nEQUALS\n PERMX 1 /\n/", None, "past the limit"),
        ("200000000*1\n", None, "Pass shape"),
        ("200000000*1\n", (2, 2), "too many values"),
        ("2 2 1\n1\nk\n200000000*1\n", None, "too many values"),
        ("INTERNAL 1 (FREE) 0\n200000000*1\n", None, "Pass shape"),
        ("1 2 3 4\n", (10**5, 10**5), "past the limit"),
    ],
    ids=range(10),
)
def test_a_short_file_cannot_claim_much_memory(write, refused_cheaply, text, shape, message):
    path = write("k.dat", text)
    with refused_cheaply(message):
        mq.read_field(path, shape)


def test_includes_that_multiply_are_refused(write, refused_cheaply):
    for level in range(12):
        path = write(f"{level}.inc", f"INCLUDE\n '{level - 1}.inc' /\n" * 2 if level else "ECHO\n")
    with refused_cheaply("past the limit of 1,000 files"):
        mq.read_field(path)


def test_gzip_that_expands_past_the_limit_is_refused(write, refused_cheaply):
    path = write("k.txt.gz", gzip.compress(b"0 " * 2**21) * 40)
    with refused_cheaply("expand past the limit of 128,000,000", MemoryError):
        mq.read_field(path)


def test_npz_and_mat_have_the_same_limit(write, refused_cheaply, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10**6)
    zeros, archive = bytes(30 * 10**6), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("k.npy", zeros)
    packed = zlib.compress(zeros)
    mat = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    for path in (write("k.npz", archive.getvalue()), write("k.mat", mat + packed)):
        with refused_cheaply("expand past the limit"):
            mq.read_field(path)


def test_a_truncated_gzip_file_is_refused(write):
    with pytest.raises(ValueError, match="gzip data are truncated"):
        mq.read_field(write("k.txt.gz", gzip.compress(b"1 2\n3 4\n")[:-6]))


def test_an_ensemble_that_cannot_fit_is_refused_after_one_file(write, monkeypatch):
    folder = write("k0.txt", "100*1").parent
    for number in range(1, 50):
        write(f"k{number}.txt", "never read")
    monkeypatch.setattr("jaxmsuq._linalg.memory.memory_limit", lambda: 10_000)
    with pytest.raises(MemoryError, match="ensemble of 50 fields"):
        mq.read_field(folder / "k*.txt", (10, 10))
