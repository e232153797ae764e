"""`[output]`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._fem.conditions import FACES
from ..._fem.grid import Grid
from ..._problem.distribution import as_probabilities
from ..._problem.quantities import Flux
from .tables import Table, suggestion
from .wells import Well

_FORMATS = ("vti", "vtk", "nc", "npz")


class Output(NamedTuple):
    folder: Path
    model: Path | None
    formats: list[str]
    quantiles: np.ndarray
    fluxes: dict[str, Flux]
    figures: bool
    section: tuple[str, int] | None


def read_output(table: Table, case: Path, grid: Grid, wells: list[Well]) -> Output:
    given = table.allow(*Output._fields).entries
    formats = [str(name).lower().lstrip(".") for name in table.get("formats", list, ["vti"])]
    if unknown := [name for name in formats if name not in _FORMATS]:
        raise table.error(f"unknown format {unknown[0]!r}. {suggestion(unknown[0], _FORMATS)}")
    with table.blamed():
        quantiles = np.ravel(as_probabilities(table.get("quantiles", list, [])))
    names = map(str, table.get("fluxes", list, []))
    return Output(
        folder=table.path("folder") if "folder" in given else case.parent / f"{case.stem}-results",
        model=table.path("model") if "model" in given else None,
        formats=formats,
        quantiles=quantiles,
        fluxes={name: _flux(table, name, grid, wells) for name in names},
        figures=table.get("figures", bool, True),
        section=_section(table, grid) if "section" in given else None,
    )


def _flux(table: Table, name: str, grid: Grid, wells: list[Well]) -> Flux:
    held = {well.place.name: well.place for well in wells if well.pressure is not None}
    if name not in (known := [*FACES[: 2 * grid.dimension], *held]):
        advice = suggestion(name, known)
        raise table.error(f"fluxes takes faces and wells of fixed pressure, got {name!r}. {advice}")
    return Flux(held[name].nodes(grid) if name in held else name)


def _section(table: Table, grid: Grid) -> tuple[str, int]:
    """Like every cell in a case file, it counts from 1."""
    sizes = dict(zip("xyz", grid.shape, strict=True)) if grid.dimension == 3 else {}
    match given := table.get("section"):
        case [str(axis), int(cell)] if 1 <= cell <= sizes.get(axis, 0):
            return axis, cell - 1
    raise table.error(f'section must be a layer of a 3D grid, such as ["z", 1], got {given!r}')
