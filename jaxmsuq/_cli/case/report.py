"""What a study writes: fields, figures, a table of observations and a summary."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ... import plot
from ..._fem.fields import active_nodes
from ..._files.exporting.export import export
from ..._files.paths import replacing
from ..._problem.model import Model
from ..._problem.quantities import Probe
from ..._problem.solution import Solution
from ...plot._axes import PANEL
from .study import Study

_MOST_PANELS, _COLUMNS = 12, 4


class Observation(NamedTuple):
    name: str
    quantity: str
    solution: Solution
    entry: int | None
    statistics: dict[str, float]


class Report:
    """The files of one run. Each line of the summary is printed as soon as it is known."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder = study, folder
        self._lines: list[str] = []
        self._files: list[str] = []
        grid, method = study.grid, study.method
        masked = "" if grid.active is None else f", {np.count_nonzero(grid.active):,} active"
        self.say("Grid", f"{' x '.join(map(str, grid.shape))} cells{masked}")
        self.say("Method", type(method).__name__ if method else "one solve on the fine grid")

    def say(self, topic: str, words: str, stream: Any = None) -> None:
        self._lines.append(f"{topic + ':':<12} {words}")
        print(self._lines[-1], file=stream, flush=True)

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Keep warnings in the summary too."""
        with warnings.catch_warnings(action="default"):
            warnings.showwarning = lambda text, *_: self.say("Warning", str(text), sys.stderr)
            yield

    def write_fields(self, solution: Solution) -> None:
        study, grid = self.study, self.study.grid
        used = np.asarray(active_nodes(grid))
        mean, std = np.asarray(solution.mean)[used], np.asarray(solution.std)[used]
        self.say(
            "Pressure", f"mean {mean.min():.4g} to {mean.max():.4g}, std up to {std.max():.4g}"
        )
        quantiles = {f"pressure_{name}": x for name, x in self._quantiles(solution).items()}
        for suffix in study.output.formats:
            export(self._file(f"fields.{suffix}"), grid, {"pressure": solution, **quantiles})
        if study.output.figures:
            self._draw_fields(solution)

    def write_observations(self, model: Model, source: Any) -> None:
        if not (found := list(self._observe(model, source))):
            return
        for name, quantity, _, _, values in found:
            self.say(
                quantity.title(), f"{name}: mean {values['mean']:.4g}, std {values['std']:.4g}"
            )
        rows = [{"name": o.name, "quantity": o.quantity, **o.statistics} for o in found]
        columns: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
        export(self._file("observations.csv"), self.study.grid, columns)
        if self.study.output.figures and any(columns["std"]):
            self._draw_spreads(found[:_MOST_PANELS])

    def write_summary(self) -> None:
        path = self._file("summary.txt")
        self.say("Wrote", f"{', '.join(self._files)} in {self.folder}")
        with replacing(path) as draft:
            draft.write_text("\n".join(self._lines) + "\n", encoding="utf-8")

    def _observe(self, model: Model, source: Any) -> Iterator[Observation]:
        if gauges := self.study.gauges:
            points = [place.points[len(place.points) // 2] for place in gauges]
            u = model.observe(Probe(points))(source)
            columns = {"mean": u.mean, "std": u.std, **self._quantiles(u)}
            for entry, place in enumerate(gauges):
                row = {key: float(values[entry]) for key, values in columns.items()}
                yield Observation(place.name, "pressure", u, entry, row)
        for name, flux in self.study.output.fluxes.items():
            u = model.observe(flux)(source)
            columns = {"mean": u.mean, "std": u.std, **self._quantiles(u)}
            yield Observation(name, "outflow", u, None, {k: float(x) for k, x in columns.items()})

    def _quantiles(self, solution: Solution) -> dict[str, Any]:
        levels = self.study.output.quantiles
        values = np.asarray(solution.quantile(levels)) if levels.size else levels
        return {f"p{100 * level:g}": row for level, row in zip(levels, values, strict=True)}

    def _file(self, name: str) -> Path:
        self._files.append(name)
        return self.folder / name

    @contextmanager
    def _figure(self, name: str, count: int) -> Iterator[list[Any]]:
        rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
        figure = Figure(figsize=(columns * PANEL[0], rows * PANEL[1]), layout="compressed")
        yield [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        with replacing(self._file(name)) as draft:
            figure.savefig(draft, format="png", dpi=110)

    def _draw_fields(self, solution: Solution) -> None:
        """The statistics, after the coefficient unless that is the same everywhere."""
        grid, rock, section = self.study.grid, self.study.rock, self.study.output.section
        stacked, varies = rock.ndim > grid.dimension, bool(np.nanmin(rock) < np.nanmax(rock))
        with self._figure("pressure.png", 2 + varies) as axes:
            if varies:
                values, title = (rock[0], "First realization") if stacked else (rock, "Coefficient")
                plot.field(grid, values, axes[0], section=section, log=True, title=title)
            plot.statistics(grid, solution, axes[-2:], section=section)

    def _draw_spreads(self, observations: list[Observation]) -> None:
        with self._figure("observations.png", len(observations)) as axes:
            for ax, (name, quantity, solution, entry, _) in zip(axes, observations, strict=True):
                plot.distribution(solution, entry, ax).set_xlabel(quantity)
                ax.set_title(name, parse_math=False)
