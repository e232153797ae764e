"""Taking objects apart into their fields, and building them again."""

import dataclasses
from typing import Any

import numpy as np

from ..._chaos.indices import IndexSet
from ..._linalg.dissection_plan import Closed, Plan, plan_dissection
from .kinds import KINDS
from .versions import Record


def field_names(kind: Any) -> tuple[str, ...]:
    """What is stored of a class."""
    if kind is IndexSet:
        return ("array",)
    if issubclass(kind, tuple):
        return kind._fields
    return tuple(field.name for field in dataclasses.fields(kind))


def build(record: Record) -> Any:
    """The object, with its fields set as JAX sets those of a pytree: no constructor runs."""
    if record.kind not in KINDS:
        raise ValueError(
            f"it holds a {record.kind!r}, which this release does not know. If it comes from a "
            "newer release, upgrade jaxmsuq"
        )
    kind = KINDS[record.kind]
    if set(record.fields) != set(field_names(kind)):
        raise ValueError(
            f"its {record.kind!r} has the fields {sorted(record.fields)}, where this release has "
            f"{sorted(field_names(kind))}"
        )
    if kind is IndexSet or issubclass(kind, tuple):
        return kind(**record.fields)
    value: Any = object.__new__(kind)
    for name in field_names(kind):
        object.__setattr__(value, name, record.fields[name])
    return _shared_plan(value) if kind is Plan else value


def _shared_plan(stored: Plan) -> Plan:
    """The cached plan if it is the same, because plans compare by identity and `jit` would compile
    again. A release that plans differently keeps the stored one, which the factors belong to."""
    cached = plan_dissection(stored.counts, _closed_sides(stored), *filter(None, [stored.cell]))
    return cached if _same(cached, stored) else stored


def _closed_sides(plan: Plan) -> Closed:
    """Those on which no node is eliminated."""
    parts = [level.origins[:, None] + level.front[:, : level.eliminated] for level in plan.levels]
    nodes = np.concatenate([part.reshape(-1, len(plan.counts)) for part in parts])
    ends = zip(nodes.T, plan.levels[-1].extent, strict=True)
    return tuple((bool((along > 0).all()), bool((along < end).all())) for along, end in ends)


def _same(first: Any, second: Any) -> bool:
    if dataclasses.is_dataclass(first):
        names = field_names(type(first))
        return all(_same(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.array_equal(first, second)
