"""A whole case file, checked before any long work starts."""

import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..._fem.conditions import Dirichlet
from ..._methods.sampling.method import Sampling
from ..._problem.diffusion import Diffusion
from ..._problem.model import Method
from ..._problem.sources import PointSources, Source, check_finite
from .medium import as_field, read_condition, read_grid, read_rock, read_source
from .methods import read_method
from .output import read_output
from .tables import Table, read_case
from .wells import Place, read_probe, read_well

_SECTIONS = ("grid", "coefficient", "boundary", "wells", "sources", "probes", "method", "output")
_SAMPLES = 256
"""For a log-normal field whose case names no method."""


class Study:
    """The problem, the source and the method of a case, and what to report."""

    def __init__(self, path: Path) -> None:
        case = self._case = read_case(path).allow(*_SECTIONS)
        grid = self.grid = read_grid(case.table("grid"))
        self.wells = [read_well(table, grid) for table in case.tables("wells")]
        self.probes = [read_probe(table, grid) for table in case.tables("probes")]
        names = [place.name for place in (*self.probes, *(well.place for well in self.wells))]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise case.error(f"two wells or probes are named {repeated[0]!r}")
        self._conditions = [read_condition(table) for table in case.tables("boundary")]
        self.output = read_output(case.table("output"), path, grid, self.wells)
        rated = [(well.place.points, well.rate) for well in self.wells if well.rate is not None]
        wells = [PointSources(points, rate / len(points)) for points, rate in rated]
        self._method = read_method(case.table("method"), wells)
        self.rock = read_rock(case.table("coefficient"), grid)
        self.source: Source = (*wells, *map(self._source, case.tables("sources")))

    @property
    def gauges(self) -> list[Place]:
        """Where the pressure is reported: at the probes, and at the wells that have a rate."""
        return self.probes + [well.place for well in self.wells if well.rate is not None]

    @property
    def method(self) -> Method | None:
        if self._method is None and self.rock.ndim > self.grid.dimension:
            return Sampling()
        if self._method is None and "log_normal" in self._case.table("coefficient").entries:
            return Sampling(_SAMPLES, jax.random.key(0))
        return self._method

    def problem(self) -> tuple[Diffusion, str]:
        """The problem, and what the summary says of its coefficient."""
        table, grid = self._case.table("coefficient"), self.grid
        with table.blamed():
            field, words = as_field(table, grid, self.rock)
        held = [well for well in self.wells if well.pressure is not None]
        fixed = [Dirichlet(well.pressure or 0.0, well.place.nodes(grid)) for well in held]
        boundary = self._conditions + fixed or None
        return Diffusion(grid, field, boundary, **table.picked("anisotropy")), words

    def fingerprints(self) -> dict[str, str]:
        """A digest of each part that the offline stage depends on. Rates and sources are none."""
        entries, grid = self._case.entries, self.grid
        rock = self._case.table("coefficient").picked("weights", "anisotropy", "log_normal")
        wells = [(well.place.points.tolist(), well.pressure) for well in self.wells]
        return {
            "grid": _digest([grid.shape, grid.size, grid.origin], grid.active),
            "coefficient": _digest(rock, self.rock),
            "boundary": _digest(entries.get("boundary")),
            "wells": _digest(wells),
            "method": _digest(entries.get("method")),
        }

    def _source(self, table: Table) -> Any:
        source = read_source(table, self.grid)
        with table.blamed():
            check_finite("the source", (source,), self.grid)
        return source


def _digest(settings: Any, array: Any = None) -> str:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    if array is not None:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
