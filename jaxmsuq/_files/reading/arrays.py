"""NumPy's .npy and .npz, and MATLAB's .mat."""

import io
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .layout import from_array, from_list, without_units
from .limits import require_bytes, require_expansion, require_values
from .request import Request, pick

_MAT_HEADER = 128
_MAT_COMPRESSED = 15
_BLOCK = 2**12
"""Compressed bytes, which expand to at most about a thousand times as many."""


def read_npy(data: bytes, request: Request) -> np.ndarray:
    if request.name is not None:
        raise ValueError(f"a .npy file has one unnamed array, so leave name={request.name!r} out")
    return from_array(_npy_array(io.BytesIO(data), len(data)), request)


def read_npz(data: bytes, request: Request) -> np.ndarray:
    def read(name: str) -> np.ndarray:
        member = archive.getinfo(f"{name}.npy")
        require_expansion(member.file_size, len(data))
        with archive.open(member) as file:
            return from_array(_npy_array(file, member.file_size), request)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            if not names:
                raise ValueError(
                    "it is a zip file without NumPy arrays. Unpack it, or save a workbook as CSV"
                )
            return pick(names, request.name, read)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ValueError(f"the .npz file is truncated or corrupted ({error})") from None


def read_mat(data: bytes, request: Request) -> np.ndarray:
    """A variable, a field of a struct as in `rock.perm`, or a column as in `perm:1`."""
    arrays = dict(_numeric_arrays(_mat_variables(data)))
    if not arrays:
        raise ValueError("it holds no array of real numbers")
    variable, colon, column = (request.name or "").partition(":")

    def read(name: str) -> np.ndarray:
        array = _real(arrays[name])
        has_columns = array.ndim == 2 and array.shape[1] > 1
        if colon or (has_columns and len(array) == request.size):
            columns = {f"{name}:{k}": values for k, values in enumerate(array.T, 1)}
            wanted = f"{name}:{column}" if colon else None
            return pick(list(columns), wanted, lambda key: from_list(columns[key], request))
        if len(without_units(array.shape)) == 1:
            return from_list(array.ravel(), request)
        if has_columns and request.axes is None and _splits_rows(array, request):
            return from_list(array.ravel("F"), request)
        return from_array(array, request)

    return pick(list(arrays), variable or None, read)


def _splits_rows(array: np.ndarray, request: Request) -> bool:
    """Whether the shape asks for each column as a layer, as MATLAB's `reshape` would give it."""
    shape = request.shape or ()
    return len(shape) == 3 and (math.prod(shape[:2]), shape[2]) == array.shape


def _npy_array(file: IO[bytes], size: int) -> np.ndarray:
    """The header is checked first, so that nothing is allocated for data that are not there."""
    try:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"the array's header is truncated or corrupted ({error})") from None
    _require_real(dtype)
    require_values(math.prod(shape), f"its array of shape {shape}")
    if file.tell() + math.prod(shape) * dtype.itemsize != size:
        raise ValueError(f"its array of shape {shape} is truncated or corrupted")
    file.seek(0)
    return _real(npy.read_array(file, allow_pickle=False))


def _require_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise ValueError(f"its array holds {dtype}, not real numbers")


def _real(array: np.ndarray) -> np.ndarray:
    _require_real(array.dtype)
    if not array.ndim or not array.size:
        raise ValueError(f"its array has shape {array.shape}, which is not that of a field")
    return array if array.dtype == bool else array.astype(float, copy=False)


def _mat_variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's HDF5 format. Write it with save(..., '-v7')")
    if data.startswith(b"MATLAB"):
        require_bytes(_mat_size(data))
    try:
        variables = loadmat(io.BytesIO(data), struct_as_record=False)
        masks = [name for name, _, kind in whosmat(io.BytesIO(data)) if kind == "logical"]
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise ValueError(f"the .mat file is truncated or corrupted ({error})") from None
    return variables | {name: variables[name] != 0 for name in masks}


def _mat_size(data: bytes) -> int:
    """The size once it is unpacked, counted without keeping anything."""
    tag = struct.Struct(">II" if data[_MAT_HEADER - 2 : _MAT_HEADER] == b"MI" else "<II")
    size, position = len(data), _MAT_HEADER
    while position + tag.size <= len(data):
        kind, length = tag.unpack_from(data, position)
        start, position = position + tag.size, position + tag.size + length
        if position > len(data):
            raise ValueError("the .mat file is truncated or corrupted")
        stream = zlib.decompressobj()
        for block in range(start, position if kind == _MAT_COMPRESSED else start, _BLOCK):
            try:
                size += len(stream.decompress(data[block : min(block + _BLOCK, position)]))
            except zlib.error as error:
                raise ValueError(f"the .mat file is truncated or corrupted ({error})") from None
            require_expansion(size, len(data))
    return size


def _numeric_arrays(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Those with more than one entry, also inside structs."""
    for name, value in variables.items():
        if name.startswith("_") or not isinstance(value, np.ndarray):
            continue
        if value.dtype.kind in "biuf" and value.size > 1:
            yield name, value
        elif value.dtype == object and value.size == 1 and hasattr(value.item(), "_fieldnames"):
            for field, array in _numeric_arrays(vars(value.item())):
                yield f"{name}.{field}", array
