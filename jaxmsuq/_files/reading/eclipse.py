"""Eclipse GRDECL, INC and DATA files. Only the arrays that the wanted one needs are converted."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .contents import Text
from .deck import Deck, Keyword
from .geometry import corner_point_flaw, spacing_flaw
from .layout import Shape, from_grid
from .limits import require_values
from .numbers import DASH_COMMENT, Numbers, Style, is_number, pieces, read_numbers, with_e_exponents
from .request import Request, pick
from .steps import ANY_ARRAY, PROPERTY, Box, Script, Step, read_script

_SIZES = ("DX", "DY", "DZ", "TOPS")
_ONE_BY_DEFAULT = re.compile(r"ACTNUM|NTG|MULT([XYZ]-?|PV)")
_OPERATIONS: dict[str, np.ufunc] = {
    "ADD": np.add,
    "MAXVALUE": np.minimum,
    "MINVALUE": np.maximum,
    "MULTIPLY": np.multiply,
}


def read_eclipse(path: Path, text: Text, request: Request, cautions: list[str]) -> np.ndarray:
    """The wanted array. What is wrong with the geometry is added to `cautions`."""
    script = read_script(Deck(path, text), request.name)
    names = _candidates(script, request.name)

    def read(name: str) -> np.ndarray:
        arrays = _Arrays(script, _grid_shape(script, name, request), request.decimal == ",")
        field = from_grid(arrays.complete(name).ravel(), arrays.shape, request)
        if name not in _SIZES and (flaw := arrays.geometry_flaw()):
            cautions.append(
                f"the geometry is not a box of equal cells: {flaw}. The values are read by cell "
                "number, and a Grid will place them on equal cells."
            )
        return field

    return pick(names, request.name, read)


class _Arrays(NamedTuple):
    """Evaluates a script. Its arrays are indexed `[z, y, x]`, with NaN where nothing is set."""

    script: Script
    shape: Shape
    decimal_comma: bool

    def complete(self, name: str) -> np.ndarray:
        """An array with a value in every active cell."""
        values = self.evaluate(name)
        if name == "ACTNUM":
            if not np.isin(values, (0, 1, 2, 3)).all():
                raise ValueError("ACTNUM holds values other than 0 to 3")
            return values != 0
        if (unset := np.isnan(values)).any():
            unset &= self.complete("ACTNUM")
        if unset.any():
            first = tuple(int(index) + 1 for index in np.argwhere(unset)[0][::-1])
            raise ValueError(f"{name} has no value in {unset.sum():,} active cells, first {first}")
        return values

    def evaluate(self, name: str) -> np.ndarray:
        arrays: dict[str, np.ndarray] = {}
        for step in self.script.steps_for(name):
            self._apply(step, arrays)
        return arrays[name] if name in arrays else self._blank(name)

    def geometry_flaw(self) -> str | None:
        """Why the cells are not those of a `Grid`, if the file gives their geometry."""
        geometry = self.script.geometry
        if "RADIAL" in geometry or "SPIDER" in geometry:
            return "it is radial"
        try:
            if "COORD" in geometry and "ZCORN" in geometry:
                nx, ny, nz = self.shape
                pillars = self._exactly(6 * (nx + 1) * (ny + 1), geometry["COORD"])
                depths = self._exactly(8 * nx * ny * nz, geometry["ZCORN"])
                return corner_point_flaw(pillars, depths, self.shape)
            return next(filter(None, map(self._size_flaw, _SIZES)), None)
        except ValueError as error:
            return f"it cannot be checked, because {error}"

    def _size_flaw(self, name: str) -> str | None:
        if keyword := self.script.geometry.get(f"{name}V"):
            return spacing_flaw(keyword.name, self._at_most(max(self.shape), keyword).expand())
        steps = self.script.steps_for(name)
        if not any(step.target == name for step in steps):
            return None
        nx, ny, nz = self.shape
        if len(steps) == 1 and steps[0].action == "values":  # It may give the top layer only.
            values = self._at_most(nx * ny * nz, steps[0].keyword).expand()
        else:
            values = self.evaluate(name).ravel()
        return spacing_flaw(name, values[: nx * ny] if name == "TOPS" else values)

    def _apply(self, step: Step, arrays: dict[str, np.ndarray]) -> None:
        action, target, keyword = step[:3]
        if action == "unsupported":
            changed = "any array" if target == ANY_ARRAY else target
            raise ValueError(
                f"{keyword} can change {changed}, and is not supported. Export the final "
                "array from the simulator or the modelling program"
            )
        region = self._region(step)
        values = self._new_values(step, region, arrays)
        is_new = target not in arrays and not _ONE_BY_DEFAULT.fullmatch(target)
        if is_new and action == "values" and np.shape(values) == self.shape[::-1]:
            arrays[target] = np.asarray(values)  # The usual case needs no copy.
            return
        if target not in arrays:
            arrays[target] = self._blank(target)
        given = ~np.isnan(values) if action == "values" else True
        np.copyto(arrays[target][region], values, where=given)

    def _new_values(
        self, step: Step, region: tuple[slice, ...], arrays: dict[str, np.ndarray]
    ) -> np.ndarray | float:
        if step.action == "values":
            shape = tuple(side.stop - side.start for side in region)
            return self._exactly(math.prod(shape), step.keyword).reshape(shape)
        if step.action == "EQUALS":
            return self._number(step)
        used = step.operand if step.action == "COPY" else step.target
        if used not in arrays and not _ONE_BY_DEFAULT.fullmatch(used):
            raise ValueError(f"{step.keyword} uses {used} before it has values")
        old = (arrays[used] if used in arrays else self._blank(used))[region]
        return old if step.action == "COPY" else _OPERATIONS[step.action](old, self._number(step))

    def _number(self, step: Step) -> float:
        word = with_e_exponents(step.operand.encode())
        word = word.replace(b",", b".") if self.decimal_comma else word
        if not is_number(word):
            raise ValueError(f"{step.keyword} has {step.operand!r}, which is not a number")
        return float(word)

    def _blank(self, name: str) -> np.ndarray:
        return np.full(self.shape[::-1], 1.0 if _ONE_BY_DEFAULT.fullmatch(name) else np.nan)

    def _region(self, step: Step) -> tuple[slice, ...]:
        bounds, *others = {self._bounds(box) for box in step.boxes}
        if others:
            raise ValueError(
                f"a record of {step.keyword} gives part of a box, and simulators differ on "
                "the rest. Write all six numbers"
            )
        if any(not low <= high <= n for (low, high), n in zip(bounds, self.shape, strict=True)):
            raise ValueError(
                f"the box {bounds} of {step.keyword} is not within the shape {self.shape}"
            )
        return tuple(slice(low - 1, high) for low, high in bounds[::-1])

    def _bounds(self, box: Box) -> tuple[tuple[int, int], ...]:
        sides = zip(box[::2], box[1::2], self.shape, strict=True)
        return tuple((low or 1, high or size) for low, high, size in sides)

    def _exactly(self, count: int, keyword: Keyword) -> np.ndarray:
        numbers = self._at_most(count, keyword)
        if (total := numbers.total) < count:
            raise ValueError(
                f"{keyword} holds too few values: {total:,}, where {count:,} are needed"
            )
        return numbers.expand()

    def _at_most(self, count: int, keyword: Keyword) -> Numbers:
        text, end = keyword.text, keyword.data_end()
        after = pieces(text, text.line_end(end), keyword.end, DASH_COMMENT)
        if any(re.search(rb"\n[ \t]*[-+.]?\d", piece) for _, piece in after):
            raise ValueError(f"values follow the slash on {text.at(end)} that ends {keyword.name}")
        style = Style(DASH_COMMENT, self.decimal_comma, defaults=True)
        return read_numbers(text, keyword.start, end, style, count, keyword)


def _candidates(script: Script, wanted: str | None) -> list[str]:
    """The names to choose from. Unless one is named, the mask and the sizes come last."""
    names = script.names
    if not names:
        binary = [step.keyword for step in script.steps]
        cause = f": {binary[0]} is not supported" if binary else ""
        raise ValueError(f"it holds no Eclipse keyword with a value for each cell{cause}")
    if wanted is not None:
        return sorted(names, key=lambda name: not PROPERTY.fullmatch(name))
    fields = [name for name in names if name not in (*_SIZES, "ACTNUM")]
    return sorted(fields, key=lambda name: not name.startswith("PERM")) or names


def _grid_shape(script: Script, name: str, request: Request) -> Shape:
    shape = script.shape or request.shape
    if shape is None:
        raise ValueError(
            f"it has no DIMENS or SPECGRID to state the shape of {name}. Pass shape=(nx, ny, nz)"
        )
    if len(shape) > 3:
        raise ValueError(f"an Eclipse array has at most three axes, got shape={shape}")
    require_values(math.prod(shape), f"its grid of shape {shape}")
    return (*shape, 1, 1)[:3]
