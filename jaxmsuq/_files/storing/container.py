"""The bytes of a stored file.

    signature | version | description's length | file's length | description | arrays | SHA-256

The numbers are little-endian, the description is JSON, and the checksum covers all before it. Every
version keeps the signature, the three numbers and the checksum where they are.
"""

import hashlib
import json
import math
import os
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._linalg.memory import require_memory

_SIGNATURE = b"\x89jaxmsuq\r\n\x1a\n"
"""As in PNG, a transfer in text mode changes it."""
_HEAD = struct.Struct(f"<{len(_SIGNATURE)}sIQQ")
_CHECKSUM = hashlib.sha256().digest_size
_BLOCK = 2**20
_WIDTHS = {"int": (8, 16, 32, 64), "uint": (8, 16, 32, 64), "float": (16, 32, 64)}
DTYPES = ("bool", *(f"{kind}{bits}" for kind, widths in _WIDTHS.items() for bits in widths))


def write_container(path: Path, version: int, value: Any, arrays: Sequence[Any]) -> None:
    """`value` is plain JSON data. The arrays are brought to the host one at a time."""
    listed = [{"dtype": array.dtype.name, "shape": array.shape} for array in arrays]
    description = json.dumps({"arrays": listed, "value": value}, separators=(",", ":")).encode()
    size = _HEAD.size + len(description) + sum(array.nbytes for array in arrays) + _CHECKSUM
    checksum = hashlib.sha256()
    with path.open("wb") as file:

        def write(data: Any) -> None:
            checksum.update(data)
            file.write(data)

        write(_HEAD.pack(_SIGNATURE, version, len(description), size) + description)
        for array in arrays:
            write(_bytes_of(np.ascontiguousarray(array, _little_endian(array.dtype.name))))
        file.write(checksum.digest())


def read_container(path: Path, newest: int) -> tuple[int, Any, list[np.ndarray]]:
    """The version, the value and the arrays. Nothing is kept until the checksum has matched."""
    with path.open("rb") as file:
        version, length, size = _read_head(file, newest)
        require_memory(2 * size / 8, "Loading it", "Store a model that observes a quantity.")
        _verify(file, size)
        file.seek(_HEAD.size)
        try:
            description = json.loads(file.read(min(length, size)))
            arrays = [_read_array(file, size, **entry) for entry in description["arrays"]]
            return version, description["value"], arrays
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise ValueError(f"its description is not valid ({error})") from None


def _read_head(file: BinaryIO, newest: int) -> tuple[int, int, int]:
    head, actual = file.read(_HEAD.size), os.fstat(file.fileno()).st_size
    if not _SIGNATURE.startswith(head[: len(_SIGNATURE)]):
        raise ValueError("it was not written by jaxmsuq.save, or its first bytes are corrupted")
    if len(head) < _HEAD.size:
        raise ValueError(f"it is truncated to {actual} bytes")
    _, version, length, size = _HEAD.unpack(head)
    if version > newest:
        raise ValueError(
            f"it has format version {version}, and this release reads up to {newest}. It comes "
            "from a newer release, so upgrade jaxmsuq"
        )
    if actual != size:
        damage = "truncated" if actual < size else "corrupted"
        raise ValueError(f"it is {damage}: it has {actual:,} bytes, and was written with {size:,}")
    return version, length, size


def _verify(file: BinaryIO, size: int) -> None:
    checksum, end = hashlib.sha256(), size - _CHECKSUM
    file.seek(0)
    for start in range(0, end, _BLOCK):
        checksum.update(file.read(min(_BLOCK, end - start)))
    if checksum.digest() != file.read():
        raise ValueError("it is corrupted: its checksum does not match")


def _read_array(file: BinaryIO, size: int, dtype: str, shape: list[int]) -> np.ndarray:
    if dtype not in DTYPES:
        raise ValueError(f"an array holds {dtype!r}")
    if file.tell() + math.prod(shape) * np.dtype(dtype).itemsize > size - _CHECKSUM:
        raise ValueError(f"an array of shape {shape} goes past the end")
    array = np.empty(shape, _little_endian(dtype))
    file.readinto(_bytes_of(array))  # type: ignore[attr-defined]
    return array.astype(dtype, copy=False)


def _little_endian(dtype: str) -> np.dtype:
    return np.dtype(dtype).newbyteorder("<")


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
