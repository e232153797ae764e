"""Looking at a multiscale basis."""

from collections.abc import Sequence

import numpy as np

from ..._checks import as_count
from ..._problem.model import Model
from ..._problem.solution import Solution
from .model import field_model


def basis_function(model: Model, node: int | Sequence[int], polynomial: int = 0) -> Solution:
    """One function of a `Multiscale` basis, as a random field on the fine nodes.

    In the paper's basis it is `psi_ik`. In the default it is the hat plus its correctors with
    `layers`, and without them the solution for the hat as a source.

    Args:
        model: From `prepare` with `Multiscale`.
        node: The index of a coarse node along each axis, from 0 to the count in `coarse`.
        polynomial: In the paper's basis, which of the constrained polynomials the function holds.
    """
    model, index = field_model(model), np.atleast_1d(np.asarray(node))
    counts = model.sources.partition.counts
    whole = index.dtype.kind in "iu" and index.shape == (len(counts),)
    if not whole or (index < 0).any() or (index > counts).any():
        raise ValueError(f"node must have an index for each axis, from 0 to {counts}, got {node!r}")
    return model._basis_function(tuple(index.tolist()), as_count("polynomial", polynomial, least=0))
