"""NetCDF for xarray, and .npz. Both keep the axes in the order `[x, y, z]`."""

import re
import unicodedata
import zipfile
from pathlib import Path

import numpy as np

from ..._fem.grid import Grid
from .fields import Field, coordinates, require_distinct, require_numbers, with_mask

_LARGEST_VARIABLE = 2**31 - 4
"""The bytes that SciPy can write as one variable."""


def write_npz(path: Path, grid: Grid, fields: list[Field]) -> None:
    require_numbers(fields)
    arrays = [(re.sub(r"[/\\]", "_", name), values) for name, values, _ in with_mask(grid, fields)]
    arrays += _axes(grid).items()
    require_distinct([name for name, _ in arrays])
    with zipfile.ZipFile(path, "w") as archive:  # `numpy.savez` cannot take every name.
        for name, values in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def write_netcdf(path: Path, grid: Grid, fields: list[Field]) -> None:
    from scipy.io import netcdf_file

    require_numbers(fields)
    fields, axes = with_mask(grid, fields), _axes(grid)
    names = [_identifier(field.name) for field in fields]
    require_distinct([*axes, *names])
    if large := [field.name for field in fields if 8 * field.values.size > _LARGEST_VARIABLE]:
        raise ValueError(f"{large[0]!r} is past the 2 GB of a NetCDF 3 variable. Use .npz")
    with netcdf_file(path, "w", version=2) as file:
        for axis, positions in axes.items():
            file.createDimension(axis, len(positions))
            file.createVariable(axis, "d", (axis,))[:] = positions
        for name, field in zip(names, fields, strict=True):
            dimensions = _dimensions(grid, field)
            for dimension, size in zip(dimensions, field.values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            is_mask = field.values.dtype == bool
            variable = file.createVariable(name, "b" if is_mask else "d", dimensions)
            variable.data[...] = field.values
            variable.long_name = field.name.encode()
            if is_mask:
                variable.dtype = b"bool"  # xarray restores a mask from this attribute.


def _axes(grid: Grid) -> dict[str, np.ndarray]:
    return coordinates(grid, "nodes") | coordinates(grid, "cells")


def _dimensions(grid: Grid, field: Field) -> tuple[str, ...]:
    """Axes that are not the grid's are named by their place and length, so that like ones align."""
    spatial = tuple(coordinates(grid, field.place)) if field.place else ()
    others = field.values.shape[: field.values.ndim - len(spatial)]
    return (*(f"axis{axis}_{size}" for axis, size in enumerate(others)), *spatial)


def _identifier(name: str) -> str:
    """A name that every NetCDF reader takes."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    spelled = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in letters)
    return re.sub(r"\W|^(?=\d)", "_", spelled)[:250]
