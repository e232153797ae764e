"""Writes docs/reference.md from the docstrings: `python docs/build_reference.py`."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jaxmsuq as mq
from jaxmsuq._chaos.fields.karhunen_loeve import KarhunenLoeve
from jaxmsuq._chaos.variables import Variable
from jaxmsuq._methods.cluster.model import ClusterModel
from jaxmsuq._methods.multiscale.accuracy.bound import ErrorBound, Refined
from jaxmsuq._methods.multiscale.accuracy.estimate import ErrorEstimate, ErrorEstimator
from jaxmsuq._methods.sampling.solution import SampledSolution
from jaxmsuq._problem.ensemble_solution import EnsembleErrors, EnsembleSolution
from jaxmsuq._problem.expansion import Expansion
from jaxmsuq._problem.solution import SobolIndices

PAGE = Path(__file__).with_name("reference.md")
TOPICS = {
    "Running a method": "prepare solve Model Solution",
    "Problems": "Grid Diffusion AdvectionDiffusion Dirichlet Neumann Robin PointSources",
    "Quantities": "Probe Integral Flux",
    "Random fields": "Affine LogAffine Parametric Ensemble Matern karhunen_loeve",
    "Random variables": (
        "Uniform Normal Gamma Beta Poisson Binomial NegativeBinomial Hypergeometric Empirical "
        "IndexSet"
    ),
    "Methods": "Multiscale Galerkin Collocation Sampling ClusterMultiscale VariationalMultiscale",
    "Accuracy": "error_estimator error_bound refine basis_function ensemble_errors GreensFunction",
    "Inverse problems": " ".join(f"inverse.{name}" for name in mq.inverse.__all__),
    "Plots": " ".join(f"plot.{name}" for name in mq.plot.__all__),
    "Files": "read_field export save load",
    "Exceptions": "ConvergenceError AccuracyWarning",
}
RESULTS: dict[str, tuple[type, str | None]] = {
    "Any random variable": (Variable, "mean std support max_points polynomials gauss quantile"),
    "A chaos expansion": (Expansion, "iterations residual quantile exceedance"),
    "A solution from samples": (SampledSolution, "standard_error standard_error_of_std"),
    "A solution for an ensemble": (EnsembleSolution, "values weights enriched __call__"),
    "A cluster model": (ClusterModel, "labels assign"),
    "A Karhunen-Loève expansion": (KarhunenLoeve, None),
    "Sobol indices": (SobolIndices, None),
    "An error estimator": (ErrorEstimator, "__call__"),
    "An error estimate": (ErrorEstimate, None),
    "An error bound": (ErrorBound, None),
    "A refined model": (Refined, None),
    "Errors of an ensemble": (EnsembleErrors, None),
}
"""Classes that have no public name, with their public members if those are not all."""
_NOT_CONSTRUCTED = (mq.Model, mq.Solution, mq.inverse.Fit, mq.inverse.History, mq.inverse.Laplace)
_INTRODUCTION = """\
# Reference

These names, arguments and members are the public interface, and later releases keep them. All else
may change, the other attributes of models and solutions too. `docs/build_reference.py` writes this
page from the docstrings.
"""


class Entry(NamedTuple):
    name: str
    value: Any
    signature: str
    members: list[str]


def entries() -> dict[str, list[Entry]]:
    """All that is public, by topic."""
    topics = {topic: list(map(_exported, names.split())) for topic, names in TOPICS.items()}
    topics["Results and shared members"] = [
        Entry(name, kind, "", _members(kind) if names is None else names.split())
        for name, (kind, names) in RESULTS.items()
    ]
    return topics


def signature(value: Any) -> str:
    """The arguments without their types, or nothing for what users do not call."""
    if inspect.isclass(value):
        if value in _NOT_CONSTRUCTED or issubclass(value, BaseException):
            return ""
        value = value.__init__
    if not inspect.isroutine(value):
        return ""
    parameters = inspect.signature(value).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def member(kind: type, name: str) -> Any:
    """A method or a property, or `None` for a field."""
    value = getattr(kind, name, None)
    return value if inspect.isroutine(value) or isinstance(value, property) else None


def render() -> str:
    parts = [_INTRODUCTION]
    for topic, listed in entries().items():
        parts += [f"## {topic}\n", *(text for entry in listed for text in _describe(entry))]
    return "\n".join(parts)


def _exported(name: str) -> Entry:
    value: Any = mq
    for part in name.split("."):
        value = getattr(value, part)
    has_members = inspect.isclass(value) and not issubclass(value, BaseException)
    return Entry(name, value, signature(value), _members(value) if has_members else [])


def _members(kind: Any) -> list[str]:
    if issubclass(kind, tuple):
        return list(kind._fields)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = {*fields, *dir(kind), *getattr(kind, "__abstractvars__", ())}
    shared = RESULTS["Any random variable"][1] if issubclass(kind, Variable) else None
    names -= set((shared or "").split())
    return sorted(name for name in names if name[0] != "_" or name == "__call__")


def _describe(entry: Entry) -> Iterator[str]:
    yield f"### {entry.name}\n"
    if entry.signature:
        yield f"`{entry.name}{entry.signature}`\n"
    yield _markdown(inspect.getdoc(entry.value) or "") + "\n"
    fields = [name for name in entry.members if member(entry.value, name) is None]
    if fields:
        yield f"Attributes: {', '.join(f'`{name}`' for name in fields)}.\n"
    for name in entry.members:
        if (value := member(entry.value, name)) is not None:
            yield f"**`{name}{signature(value)}`** {_markdown(_member_doc(entry.value, name))}\n"


def _member_doc(kind: type, name: str) -> str:
    """The nearest docstring, since an override often has none."""
    owners = (vars(owner).get(name) and member(owner, name) for owner in kind.__mro__)
    return inspect.cleandoc(next((own.__doc__ for own in owners if own and own.__doc__), ""))


def _markdown(docstring: str) -> str:
    """Turn the sections of a docstring into lists."""

    def as_list(section: re.Match[str]) -> str:
        items = re.sub(r"(?m)^([*\w]+): ", r"- `\1`: ", textwrap.dedent(section[1]))
        return re.sub(r"(?m)^ +", "  ", items)

    return re.sub(r"(?m)^(?:Args|Attributes|Raises):\n((?: .*\n?)+)", as_list, docstring)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
