"""VTK image data for ParaView, as XML (.vti) or in the legacy format (.vtk). x varies fastest."""

import base64
import struct
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from ..._fem.grid import Grid
from .fields import Field, Place, require_distinct, require_numbers, with_mask

_HIDDEN_CELL = 32
"""The bit of the array `vtkGhostType` that keeps a cell from being drawn."""
_LONGEST_LEGACY_NAME = 255


def write_vti(path: Path, grid: Grid, fields: list[Field]) -> None:
    fields = _prepared(grid, fields)
    extent = _three((f"0 {count}" for count in grid.shape), "0 0")
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian"'
            ' header_type="UInt64">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{_three(grid.origin, 0)}"'
            f' Spacing="{_three(grid.spacing, 1)}">\n<Piece Extent="{extent}">\n'
        )
        for tag, place in (("PointData", "nodes"), ("CellData", "cells")):
            here = [field for field in fields if field.place == place]
            file.write(f"<{tag} Scalars={quoteattr(here[0].name)}>\n" if here else f"<{tag}>\n")
            file.writelines(map(_xml_array, here))
            file.write(f"</{tag}>\n")
        file.write("</Piece>\n</ImageData>\n</VTKFile>\n")


def write_legacy(path: Path, grid: Grid, fields: list[Field]) -> None:
    fields = _prepared(grid, fields)
    sections: dict[str, Place] = {"POINT_DATA": "nodes", "CELL_DATA": "cells"}
    with path.open("wb") as file:
        file.write(
            "# vtk DataFile Version 4.2\njaxmsuq\nBINARY\nDATASET STRUCTURED_POINTS\n"
            f"DIMENSIONS {_three(grid.node_shape, 1)}\nORIGIN {_three(grid.origin, 0)}\n"
            f"SPACING {_three(grid.spacing, 1)}\n".encode()
        )
        for section, place in sections.items():
            if here := [field for field in fields if field.place == place]:
                file.write(f"{section} {here[0].values.size}\nFIELD data {len(here)}\n".encode())
                file.writelines(map(_legacy_array, here))


def _prepared(grid: Grid, fields: list[Field]) -> list[Field]:
    require_numbers(fields)
    for name, values, place in fields:
        if place is None or values.ndim != grid.dimension:
            raise ValueError(
                f"a VTK file holds arrays on the nodes, {grid.node_shape}, or on the cells, "
                f"{grid.shape}, and {name!r} has shape {values.shape}. Use .csv, .nc or .npz"
            )
    if grid.active is not None:
        hidden = np.where(np.asarray(grid.active), 0, _HIDDEN_CELL).astype(np.uint8)
        fields = [*with_mask(grid, fields), Field("vtkGhostType", hidden, "cells")]
    require_distinct([field.name for field in fields])
    return fields


def _three(entries: Iterable[object], filler: object) -> str:
    return " ".join(map(str, [*entries, filler, filler][:3]))


def _is_byte(field: Field) -> bool:
    return field.values.dtype in (np.dtype(bool), np.dtype(np.uint8))


def _xml_array(field: Field) -> str:
    kind, dtype = ("UInt8", "u1") if _is_byte(field) else ("Float64", "<f8")
    data = field.values.astype(dtype).tobytes(order="F")
    encoded = base64.b64encode(struct.pack("<Q", len(data)) + data).decode()
    name = quoteattr(field.name)
    return f'<DataArray type="{kind}" Name={name} format="binary">\n{encoded}\n</DataArray>\n'


def _legacy_array(field: Field) -> bytes:
    kind, dtype = ("unsigned_char", "u1") if _is_byte(field) else ("double", ">f8")
    if len(name := quote(field.name, safe="")) > _LONGEST_LEGACY_NAME:
        raise ValueError(f"the name {field.name!r} is too long for a .vtk file. Use .vti")
    head = f"{name} 1 {field.values.size} {kind}\n".encode()
    return head + field.values.astype(dtype).tobytes(order="F") + b"\n"
