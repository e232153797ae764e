"""The public names, which are promises, and the layers behind them."""

import argparse
import ast
import importlib.util
import inspect
from pathlib import Path

import jaxmsuq as mq
from docs import build_reference
from jaxmsuq._cli.main import _parser

PACKAGE = Path(mq.__file__).parent
LAYERS = [
    {"__init__", "__main__"},
    {"_cli"},
    {"plot"},
    {"_entry"},
    {"_files"},
    {"inverse"},
    {"_methods"},
    {"_problem"},
    {"_fem", "_chaos"},
    {"_linalg"},
    {"_checks", "_errors", "_progress"},
]
DEPTHS = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def promises():
    for entries in build_reference.entries().values():
        for name, value, signature, members in entries:
            yield name + signature
            for each in members:
                yield f"{name}.{each}" + build_reference.signature(
                    build_reference.member(value, each)
                )
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in {"": _parser(), **commands.choices}.items():
        for action in parser._actions:
            yield " ".join(["jaxmsuq", *command.split(), *(action.option_strings or [action.dest])])


def test_public_names_and_signatures_are_those_that_were_promised():
    """A line may be added, and a signature may gain arguments with defaults. No line may go."""
    pinned = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()
    assert sorted(promises()) == pinned


def test_the_reference_has_every_exported_name_and_follows_the_docstrings():
    listed = {name for names in build_reference.TOPICS.values() for name in names.split()}
    assert {name.split(".")[0] for name in listed} == set(mq.__all__)
    assert all(inspect.getdoc(e.value) for es in build_reference.entries().values() for e in es)
    current = build_reference.PAGE.read_text("utf-8") == build_reference.render()
    assert current, "run python docs/build_reference.py"


def imports():
    """Pairs of an importing and an imported module, as their parts below the package."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        package = ".".join(["jaxmsuq", *own[:-1]])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
            yield from ((own, name.split(".")[1:]) for name in names if name.startswith("jaxmsuq."))


def test_imports_point_down_the_layers():
    pairs = list(imports())
    assert len(pairs) > 1000
    assert not [(own, other) for own, other in pairs if DEPTHS[own[0]] > DEPTHS[other[0]]]


def test_methods_do_not_import_each_other():
    within = [(own[1], other[1]) for own, other in imports() if own[0] == other[0] == "_methods"]
    assert {(own, other) for own, other in within if own != other} == {("dispatch", "direct")}


def test_elements_and_chaos_share_only_the_grid():
    across = {
        (own[0], *other[:2]) for own, other in imports() if {own[0], other[0]} == {"_fem", "_chaos"}
    }
    assert across == {("_chaos", "_fem", "grid")}
