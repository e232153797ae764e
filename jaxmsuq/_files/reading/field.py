"""`read_field`: finding the files, and telling their format."""

import glob
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._errors import AccuracyWarning, TooLargeError
from ..paths import PathLike, as_path, require_file
from .arrays import read_mat, read_npy, read_npz
from .contents import Text, as_text, format_suffix, read_bytes
from .delimited import read_table
from .eclipse import read_eclipse
from .gslib import find_header, read_gslib
from .modflow import has_control_record, read_modflow
from .request import Request, as_request, stack
from .tables import SAMPLE

_ECLIPSE_SUFFIXES = (".grdecl", ".inc", ".data", ".ecl")
_KEYWORD_LINE = re.compile(rb"(?m)^[ \t]*[A-Za-z]\w*[ \t]*(?:--|$|[-+.\d'])")
_SLASH_OR_PROPERTY = re.compile(rb"(?m)/(?<![^\s\d.'*]/)|^(?:PERM[XYZ]|PORO|ACTNUM)\b")
_CLOSING_SLASH = re.compile(rb"/(?<![^\s\d.'*]/)[ \t]*(?:--|\n|\Z)")


def read_field(
    path: PathLike,
    shape: int | Sequence[int] | None = None,
    name: str | None = None,
    *,
    axes: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """A cell array from a file, indexed `[x, y, z]`.

    It reads Eclipse GRDECL, INC and DATA, GSLIB and SGeMS, plain and MODFLOW arrays, CSV and TSV,
    .npy, .npz and .mat, gzipped or not. Values are float64 in the file's own units, and NaN where
    the file marks them as missing. `ACTNUM` and boolean arrays give a mask for `Grid`.

    Args:
        path: A file, or a pattern such as `"PERM_*.INC"`. A pattern gives an ensemble of shape
            `(count, *cells)` in natural order: `PERM_2` comes before `PERM_10`.
        shape: The cells along x, y and z, if the file does not state them. It is checked if the
            file does, and may then leave out axes of one cell.
        name: The keyword, variable or column, if there are several. One with `*` gives an ensemble.
        axes: The file's axes from the slowest to the fastest, with `-` before one that runs
            backwards, and `r` for realizations. By default text has x fastest (`"zyx"`), and
            binary arrays are already `"xyz"`. Rows that go from north to south are `"-yx"`.
        decimal: `","` or `"."`, for a file whose commas could mean two things.
    """
    location, request = as_path(path), as_request(shape, name, axes, decimal)
    cautions: dict[str, Path] = {}
    if location.exists() or not re.search(r"[*?[]", str(location)):
        field = _read_one(location, request, cautions)
    else:
        field = stack(_matches(location), lambda file: _read_one(Path(file), request, cautions))
    for caution, file in cautions.items():
        warnings.warn(f"In {file}, {caution}", AccuracyWarning, stacklevel=2)
    return field if field.flags.forc else field.copy()


def _matches(pattern: Path) -> list[str]:
    """Folders that exist are taken as they are spelled, even with brackets in their names."""
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)
    if not (files := [str(folder / name) for name in names if not (folder / name).is_dir()]):
        raise FileNotFoundError(f"no file matches {pattern}")
    return files


def _read_one(path: Path, request: Request, cautions: dict[str, Path]) -> np.ndarray:
    """Errors are given the file's name, and each caution is kept with its first file."""
    require_file(path)
    found: list[str] = []
    try:
        field = _read_format(path, request, found)
    except (ValueError, FileNotFoundError) as error:
        kinds = (TooLargeError, FileNotFoundError, ValueError)
        kind = next(kind for kind in kinds if isinstance(error, kind))
        raise kind(f"cannot read {path}: {error}") from None
    for caution in found:
        cautions.setdefault(caution, path)
    return field


def _read_format(path: Path, request: Request, cautions: list[str]) -> np.ndarray:
    """The contents tell the format. The suffix only settles what they leave open."""
    data, suffix = read_bytes(path), format_suffix(path)
    if data.startswith(b"\x93NUMPY") or suffix == ".npy":
        return read_npy(data, request)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(data, request)
    if b"\0" in data[:256] and (suffix == ".mat" or re.match(rb"MATLAB \d\.\d MAT", data)):
        return read_mat(data, request)
    text = as_text(data)
    del data
    if _is_eclipse(text, suffix):
        return read_eclipse(path, text, request, cautions)
    if has_control_record(text):
        return read_modflow(text, request)
    if header := find_header(text):
        return read_gslib(text, header, request)
    if suffix in (".gslib", ".sgems"):
        raise ValueError("it does not begin with a title, the number of variables and their names")
    return read_table(text, suffix, request)


def _is_eclipse(text: Text, suffix: str) -> bool:
    if suffix in _ECLIPSE_SUFFIXES:
        return bool(_KEYWORD_LINE.search(text.data) and _SLASH_OR_PROPERTY.search(text.data))
    return bool(_CLOSING_SLASH.search(text.data) and _KEYWORD_LINE.search(text.data, 0, SAMPLE))
