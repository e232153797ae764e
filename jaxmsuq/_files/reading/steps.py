"""What the keywords of an Eclipse file do to its arrays, before any array is read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from .deck import EDITS, UNSUPPORTED_EDITS, Keyword, Record
from .layout import Shape

ANY_ARRAY = "*"
"""The target of a keyword that could change every array."""
GEOMETRY = frozenset(("COORD", "ZCORN", "DXV", "DYV", "DZV", "RADIAL", "SPIDER"))
PROPERTY = re.compile(r"PERM[XYZ]|PORO|NTG|ACTNUM|D[XYZ]|TOPS")

_SETTINGS = re.compile(
    r"MAPAXES|GRIDFILE|COORDSYS|PINCH\w*|MINPV|MINPORV|MESSAGES|NNC|EDITNNC|AQU\w+|MULTREG[TP]"
    r"|NUMRES|TOLCRIT|\w+DIMS|INRAD|OUTRAD"
)
"""Keywords of the grid that take numbers, but not one for each cell."""
_LATER_SECTIONS = ("PROPS", "REGIONS", "SOLUTION")
_NUMBERS = re.compile(rb"(?:\s|--[^\n]*)*+(?:[-+]?\.?\d|(?i:nan)\b)")
_QUOTED_WORD = re.compile(rb"\n[ \t]*'(\w+) *'")

Box = tuple[int | None, ...]
"""The first and last cell along each axis, counted from one. `None` is the grid's own."""
WHOLE: Box = (None,) * 6


class Step(NamedTuple):
    """One change to one array."""

    action: str
    """`"values"`, one of `EDITS`, or `"unsupported"`."""
    target: str
    keyword: Keyword
    boxes: tuple[Box, ...] = (WHOLE,)
    """The box, as each convention for its defaults would take it."""
    operand: str = ""
    """A number, or the array to copy."""


@dataclass
class Script:
    """All that a file says about its grid."""

    steps: list[Step] = field(default_factory=list)
    shape: Shape | None = None
    geometry: dict[str, Keyword] = field(default_factory=dict)
    box: Box = WHOLE
    section: str = ""
    in_local_grid: bool = False

    @property
    def names(self) -> list[str]:
        targets = (step.target for step in self.steps if step.target != ANY_ARRAY)
        return list(dict.fromkeys(targets))

    def steps_for(self, name: str) -> list[Step]:
        """Those that the array depends on, in order."""
        needed, steps = {name, ANY_ARRAY}, []
        for step in reversed(self.steps):
            if step.target in needed:
                steps.append(step)
                needed |= {step.operand} if step.action == "COPY" else set()
        return steps[::-1]


def read_script(keywords: Iterable[Keyword], wanted: str | None) -> Script:
    """Follow the keywords to the end of the section that sets the wanted array."""
    script = Script()
    for keyword in keywords:
        name = keyword.name
        if name in ("END", "SUMMARY", "SCHEDULE") and _stands_alone(keyword):
            break
        if name in _LATER_SECTIONS and (wanted is None or wanted.upper() in script.names):
            break
        _follow(script, keyword)
    return script


def _follow(script: Script, keyword: Keyword) -> None:
    name = keyword.name
    if name in ("RUNSPEC", "GRID", "EDIT", *_LATER_SECTIONS):
        script.section, script.box = name, WHOLE
    elif name in ("CARFIN", "RADFIN", "RADFIN4", "REFINE", "ENDFIN"):
        script.in_local_grid = name != "ENDFIN"
    elif script.in_local_grid:
        local = keyword._replace(name=f"{name} in a local grid refinement")
        script.steps += [Step("unsupported", s.target, local) for s in _steps(script, keyword)]
    elif name in ("DIMENS", "SPECGRID"):
        script.shape = _dimensions(keyword, script.shape)
    elif name in ("BOX", "ENDBOX"):
        script.box = _box(keyword, keyword.records[0]) if name == "BOX" else WHOLE
    elif name in GEOMETRY:
        script.geometry[name] = keyword
    else:
        script.steps += _steps(script, keyword)


def _steps(script: Script, keyword: Keyword) -> list[Step]:
    name, data = keyword.name, keyword.text.data
    if name in EDITS:
        return _edits(keyword, script.box)
    if name in UNSUPPORTED_EDITS:
        targets = [_word(keyword, record, UNSUPPORTED_EDITS[name]) for record in keyword.records]
    elif name in ("IMPORT", "GDFILE"):
        targets = [ANY_ARRAY if name == "IMPORT" else "ACTNUM"]
    elif keyword.records or name in ("TITLE", "SKIP", "SKIP100") or script.section == "RUNSPEC":
        return []
    elif _NUMBERS.match(data, keyword.start, keyword.end) or PROPERTY.fullmatch(name):
        return [] if _SETTINGS.fullmatch(name) else [Step("values", name, keyword, (script.box,))]
    else:  # An unknown keyword with a record that begins with an array is likely to change it.
        quoted = _QUOTED_WORD.findall(data, keyword.start, keyword.end)
        words = {word.decode().upper() for word in quoted}
        targets = [target for target in script.names if target in words] if words else []
    return [Step("unsupported", target, keyword) for target in targets]


def _edits(keyword: Keyword, box: Box) -> list[Step]:
    """A record without a box takes the one before. One with half a box can be read in two ways."""
    steps = []
    for record in keyword.records:
        first, second = (_word(keyword, record, place) for place in (0, 1))
        written = _box(keyword, record[2:])
        inherited = tuple(new or old for new, old in zip(written, box, strict=True))
        boxes, box = (inherited, written) if any(written) else (box,), inherited
        target, operand = (second, first) if keyword.name == "COPY" else (first, second)
        steps.append(Step(keyword.name, target, keyword, boxes, operand))
    return steps


def _word(keyword: Keyword, record: Record, place: int) -> str:
    if len(record) <= place or not (word := record[place]):
        raise ValueError(f"a record of {keyword} lacks item {place + 1}")
    return word.upper()


def _box(keyword: Keyword, items: Record) -> Box:
    if any(items[6:]) or not all(item is None or _is_count(item) for item in items):
        written = " ".join(item or "1*" for item in items[:12])
        raise ValueError(
            f"{keyword} needs a box of six cell numbers and then a slash, got {written!r}"
        )
    return (*(None if item is None else int(item) for item in items), *WHOLE)[:6]


def _dimensions(keyword: Keyword, earlier: Shape | None) -> Shape:
    counts = [item or "" for item in keyword.records[0][:3]]
    if len(counts) < 3 or not all(map(_is_count, counts)):
        raise ValueError(f"{keyword} needs three counts of cells, got {counts}")
    shape = tuple(map(int, counts))
    if earlier not in (None, shape):
        raise ValueError(f"{keyword} states the shape {shape}, after {earlier}")
    return shape


def _is_count(item: str) -> bool:
    return re.fullmatch(r"0*[1-9][0-9]{0,17}", item) is not None


def _stands_alone(keyword: Keyword) -> bool:
    rest = keyword.text.data[keyword.start : keyword.text.line_end(keyword.start)]
    return re.match(rb"[ \t]*\w", rest) is None
