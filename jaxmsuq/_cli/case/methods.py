"""`[method]`."""

from typing import Any

import jax

from ..._checks import as_count
from ..._methods.cluster.method import ClusterMultiscale
from ..._methods.collocation import Collocation
from ..._methods.galerkin.method import Galerkin
from ..._methods.multiscale.method import Multiscale
from ..._methods.sampling.method import Sampling
from ..._problem.model import Method
from ..._problem.sources import PointSources
from .tables import Table

_METHODS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "multiscale": (Multiscale, ("coarse",), ("layers", "tol", "order", "local")),
    "cluster": (
        ClusterMultiscale,
        ("coarse", "clusters", "modes"),
        ("seed", "coupling", "enrichments", "iterations", "tol", "snapshots"),
    ),
    "galerkin": (Galerkin, ("order",), ("tol", "max_iterations", "preconditioner")),
    "collocation": (Collocation, (), ("level", "points", "rule")),
    "sampling": (Sampling, (), ("samples", "seed", "rule")),
}
"""Each method, with its required keys and its other ones."""


def read_method(table: Table, wells: list[PointSources]) -> Method | None:
    """`None` if the table is empty. A multiscale basis lists the wells, so any rates will do."""
    if not table.entries:
        return None
    if "name" not in table.entries:
        table.allow("name", *sorted({key for _, a, b in _METHODS.values() for key in a + b}))
    kind, required, optional = _METHODS[table.choice("name", _METHODS)]
    table.allow("name", *required, *optional)
    options = {key: table.get(key) for key in required} | table.picked(*optional)
    with table.blamed():
        if "seed" in optional:
            options["key"] = jax.random.key(as_count("seed", options.pop("seed", 0), least=0))
        return kind(**options, **({"sources": wells} if kind is Multiscale else {}))
