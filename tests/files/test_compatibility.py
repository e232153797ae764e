"""What a release stored must open in every later one."""

import dataclasses
import inspect
import json
import typing

import equinox as eqx
import jax
import numpy as np
import pytest
from files.stored_files import RECIPES, STORED, answers, current_fields, made
from numpy.testing import assert_allclose

import jaxmsuq as mq
from jaxmsuq._files.storing import versions
from jaxmsuq._files.storing.kinds import KINDS
from jaxmsuq._files.storing.versions import Record

CURRENT = STORED / f"v{versions.VERSION}"
COMMAND = "run python tests/files/stored_files.py"


def concrete_classes(base):
    """The package's classes, from `base` down, that have no subclass."""
    children = [kind for kind in base.__subclasses__() if kind.__module__.startswith("jaxmsuq")]
    if not children:
        return set() if inspect.isabstract(base) else {base}
    return set().union(*map(concrete_classes, children))


def classes_named_in(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("jaxmsuq"):
        return concrete_classes(annotation)
    return set().union(*map(classes_named_in, typing.get_args(annotation)))


def test_every_model_and_solution_can_be_stored():
    missing = (concrete_classes(mq.Model) | concrete_classes(mq.Solution)) - set(KINDS.values())
    assert not missing, "add these to KINDS"
    assert len(set(KINDS.values())) == len(KINDS)


def test_everything_that_a_stored_class_may_hold_can_be_stored():
    held = set()
    for kind in KINDS.values():
        if dataclasses.is_dataclass(kind):
            held.update(*(classes_named_in(field.type) for field in dataclasses.fields(kind)))
        elif issubclass(kind, tuple):
            held.update(*map(classes_named_in, kind.__annotations__.values()))
    assert held - set(KINDS.values()) == {mq.Parametric}, "add the others to KINDS"


def test_fields_change_only_with_a_new_version_and_a_migration():
    recorded, current = json.loads((CURRENT / "fields.json").read_text()), current_fields()
    assert {key: current.get(key) for key in recorded} == recorded, "see storing/versions.py"
    assert set(current) == set(recorded), COMMAND
    assert set(versions.MIGRATIONS) == set(range(1, versions.VERSION))
    assert all(any((STORED / f"v{old}").glob("*.jmq")) for old in versions.MIGRATIONS)


def test_every_model_and_solution_has_a_stored_file():
    assert {path.stem for path in CURRENT.glob("*.jmq")} >= set(RECIPES), COMMAND
    stored = {type(mq.load(path)) for path in CURRENT.glob("*.jmq")}
    missing = (concrete_classes(mq.Model) | concrete_classes(mq.Solution)) - stored
    assert not missing, f"add a line to RECIPES for each, and {COMMAND}"


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("v*/*.jmq")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_stored_file_gives_its_recorded_answers(path):
    expected, actual = json.loads(path.with_suffix(".json").read_text()), answers(mq.load(path))
    for key, values in expected.items():
        assert_allclose(actual[key], values, rtol=1e-7, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_what_is_made_today_comes_back_the_same(tmp_path, name):
    mq.save(tmp_path / "value", made(name))
    loaded = mq.load(tmp_path / "value")
    if "parametric" not in name:
        assert jax.tree.structure(loaded) == jax.tree.structure(made(name))
        assert eqx.tree_equal(loaded, made(name))
    for key, values in answers(made(name)).items():
        assert_allclose(answers(loaded)[key], values, rtol=1e-13, atol=1e-16)


def test_migrations_run_in_order_on_nested_records(tmp_path, monkeypatch):
    def rename(record):
        return Record("box", record.fields) if record.kind == "grid" else record

    def double(record):
        assert record.kind == "box"
        return Record("grid", record.fields | {"size": (2 * record.fields["size"][0],)})

    mq.save(tmp_path / "old", {"grids": [mq.Grid(4, size=3.0)], "values": np.ones(2)})
    steps = {versions.VERSION: rename, versions.VERSION + 1: double}
    monkeypatch.setattr(versions, "MIGRATIONS", steps)
    monkeypatch.setattr(versions, "VERSION", versions.VERSION + 2)
    assert mq.load(tmp_path / "old")["grids"] == [mq.Grid(4, size=6.0)]
