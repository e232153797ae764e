"""Every method with every kind of input agrees with an independent solver, or names one that does.

What to expect is read from the table in the manual.
"""

import itertools
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from methods.combinations import FORMULAS, Combination

import jaxmsuq as mq

KEY, PAPER = jax.random.key(0), "Multiscale, the paper's basis"
METHODS = {
    "none": ("None", lambda case: None),
    "global": ("Multiscale", lambda case: mq.Multiscale(2, sources=case.rough_sources)),
    "localized": ("Multiscale", lambda case: mq.Multiscale(2, 1, 1e-3, 2, case.rough_sources)),
    "anchored": (
        "Multiscale",
        lambda case: mq.Multiscale(2, order=2, sources=case.rough_sources, local=True),
    ),
    "paper": (
        PAPER,
        lambda case: mq.Multiscale(2, order=2, constrained=1 if case.kind == "fixed" else 6),
    ),
    "galerkin": ("Galerkin", lambda case: mq.Galerkin(2)),
    "collocation": ("Collocation", lambda case: mq.Collocation(level=3)),
    "sampling": (
        "Sampling",
        lambda case: mq.Sampling(None if case.kind == "Ensemble" else 64, KEY),
    ),
    "clusters": (
        "ClusterMultiscale",
        lambda case: mq.ClusterMultiscale(2, 2, 1, KEY, iterations=30),
    ),
    "coupled": (
        "ClusterMultiscale",
        lambda case: mq.ClusterMultiscale(2, 3, 1, KEY, "ensemble", 12),
    ),
    "variational": ("VariationalMultiscale", lambda case: mq.VariationalMultiscale(2)),
}
SETTINGS = [(1, True), (2, False), (3, True), (1, False), (2, True), (3, False)]
"""Dimensions, and whether the conditions are mixed."""


def read_table():
    page = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text("utf-8")
    lines = re.findall(
        r"^\| (.*) \|$", page.split("## What works")[1].replace("`", ""), re.MULTILINE
    )
    (_, *columns), _, *rows = (line.split(" | ") for line in lines)
    return {
        name: {c for c, v in zip(columns, row, strict=True) if v == "yes"} for name, *row in rows
    }


TABLE = read_table()


def needs(flows, kind, mixed):
    column = {"fixed": "Fixed coefficient", "Ensemble": "Ensemble"}.get(kind, "Random coefficient")
    return {"AdvectionDiffusion" if flows else "Diffusion", column, *["Any boundary"] * mixed}


def check_refused(call, columns):
    """The message must name a method whose row has all of `columns`."""
    names = [rf"\b{name}\b" for name in TABLE if columns <= TABLE[name]]
    assert names
    with pytest.raises(ValueError, match="|".join(names)):
        call()


def cases(allowed):
    """A method's kinds of problem take the `SETTINGS` in turn. The others are exhaustive."""
    kinds = [(flows, kind) for flows in (False, True) for kind in FORMULAS][:-1]
    for start, (name, (row, _)) in enumerate(METHODS.items()):
        turn, count = itertools.count(start), sum(needs(*k, False) <= TABLE[row] for k in kinds)
        for flows, kind in kinds:
            own = [s for s in SETTINGS if (needs(flows, kind, s[1]) <= TABLE[row]) == allowed]
            usual = {own[next(turn) % len(own)] for _ in range(-(-3 // count))} if own else ()
            for dimension, mixed in own:
                mark = pytest.mark.slow if (dimension, mixed) in usual else pytest.mark.exhaustive
                label = f"{name}-{kind}-{dimension}d" + "-flowing" * flows + "-mixed" * mixed
                arguments = (name, flows, kind, dimension, mixed)
                yield pytest.param(*arguments, id=label, marks=mark if allowed else ())


@pytest.mark.parametrize(("name", "flows", "kind", "dimension", "mixed"), list(cases(False)))
def test_a_method_that_does_not_apply_names_one_that_does(name, flows, kind, dimension, mixed):
    case = Combination(flows, kind, dimension, mixed)
    check_refused(
        lambda: mq.prepare(case.problem(), METHODS[name][1](case)), needs(flows, kind, mixed)
    )


def test_an_ensemble_of_flows_is_refused_with_a_way_out():
    check_refused(Combination(True, "Ensemble", 1, False).problem, needs(True, "Affine", False))


@pytest.mark.parametrize(("name", "flows", "kind", "dimension", "mixed"), list(cases(True)))
def test_every_source_and_quantity_agrees_or_is_refused(name, flows, kind, dimension, mixed):
    case, (row, method) = Combination(flows, kind, dimension, mixed), METHODS[name]
    if row == PAPER:  # It cannot list rough sources, so its reference leaves them out too.
        warnings.filterwarnings("ignore", "The coarse grid leaves", mq.AccuracyWarning)
    model, columns = mq.prepare(case.problem(), method(case)), needs(flows, kind, mixed)
    suited = "Affine" if kind == "fixed" else kind
    unsuited = "Affine" if kind == "Ensemble" else "Ensemble"
    with pytest.raises(ValueError, match="Ensemble"):
        model(case.source(unsuited))
    if "Random source" in TABLE[row]:
        check_agrees(name, case, model, None, ["field"])
        check_agrees(name, case, model, suited, case.quantities)
        return
    check_refused(lambda: model(case.source(suited)), columns | {"Random source"})
    if "Flux" not in TABLE[row]:
        check_refused(lambda: model.observe(case.quantities["Flux"]), columns | {"Flux"})
    check_agrees(name, case, model, None, set(case.quantities) - ({"Flux"} - TABLE[row]))


def check_agrees(name, case, model, random_kind, labels):
    """The spread is a few percent of the mean. Only sampling has an error of its own."""
    exact = case.exact(random_kind, name == "paper", name == "variational")
    for label in labels:
        (mean, std), quantity = exact[label], case.quantities[label]
        u = (model.observe(quantity) if quantity else model)(case.source(random_kind))
        size, slack = np.linalg.norm(mean), 3 if name == "sampling" else 1
        assert np.linalg.norm(u.mean - mean) <= slack * 1e-3 * size, label
        assert np.linalg.norm(u.std - std) <= slack * 0.03 * np.linalg.norm(std) + 1e-4 * size, (
            label
        )
