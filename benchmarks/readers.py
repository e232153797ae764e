"""Time and peak memory of `read_field` on a field of SPE10's size, beside `numpy.loadtxt`.

    python benchmarks/readers.py [MODEL2.npz]

The field is `kx` of that file if one is given, and log-normal otherwise. Both readers get the same
numbers, six to a line. Each size runs in a process of its own. Times are the least CPU time of
three reads, and memory is the growth of the process's peak during the first.
"""

import argparse
import io
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from jaxmsuq import read_field

SHAPE = (60, 220, 85)


def write_files(folder: Path, lines: bytes, copies: int) -> None:
    """The field, stacked `copies` times along z, as GRDECL and as plain numbers."""
    head = f"SPECGRID\n{SHAPE[0]} {SHAPE[1]} {SHAPE[2] * copies} 1 F /\nPERMX\n".encode()
    for name, before, after in (("k.grdecl", head, b"/\n"), ("k.txt", b"", b"")):
        with (folder / name).open("wb") as file:
            file.writelines([before, *[lines] * copies, after])


def timed(read: Callable[[Path], np.ndarray], path: Path) -> tuple[float, np.ndarray]:
    start = time.process_time()
    values = read(path)
    return time.process_time() - start, values


def measure(folder: Path) -> tuple[float, float, float]:
    """Our seconds, those of `loadtxt`, and our megabytes."""
    before = psutil.Process().memory_info().rss
    read_field(folder / "k.grdecl")
    unit = 1 if sys.platform == "darwin" else 1024
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before
    ours, theirs = [], []
    for _ in range(3):
        seconds, field = timed(read_field, folder / "k.grdecl")
        ours.append(seconds)
        seconds, table = timed(np.loadtxt, folder / "k.txt")
        theirs.append(seconds)
    np.testing.assert_array_equal(field.ravel("F"), table.ravel())
    return min(ours), min(theirs), growth / 10**6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model2", nargs="?", type=Path)
    source = parser.parse_args().model2
    field = np.load(source)["kx"] if source else np.random.default_rng(0).lognormal(1, 3, SHAPE)
    lines, rows = io.BytesIO(), []
    np.savetxt(lines, field.ravel("F").reshape(-1, 6), "%.6e")
    print("| Values | `read_field` | `numpy.loadtxt` | Faster by | Peak memory |")
    print("| --- | --- | --- | --- | --- |")
    for copies in (1, 10):
        context = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
            write_files(Path(folder), lines.getvalue(), copies)
            rows.append(pool.submit(measure, Path(folder)).result())
        ours, theirs, memory = rows[-1]
        print(
            f"| {field.size * copies:,} | {ours:.2f} s | {theirs:.2f} s | "
            f"{theirs / ours:.1f} times | {memory:.0f} MB |"
        )
    ours, theirs, memory = np.divide(rows[1], rows[0])
    print(f"| Growth | {ours:.1f} times | {theirs:.1f} times | | {memory:.1f} times |")


if __name__ == "__main__":
    main()
