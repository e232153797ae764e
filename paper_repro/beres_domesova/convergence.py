"""Section 3.3: how the error falls as each kind of index set grows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

import jaxmsuq as mq

from .flow import Flow
from .sizes import TOLERANCE


class Curve(NamedTuple):
    """The errors of a sequence of index sets."""

    degrees: Int[np.ndarray, " sets"]
    sizes: Int[np.ndarray, " sets"]
    l2: Float[np.ndarray, " sets"]
    h1: Float[np.ndarray, " sets"]

    def h1_at(self, sizes: np.ndarray) -> np.ndarray:
        """The H¹ error at other sizes, interpolated on logarithmic axes."""
        return np.exp(np.interp(np.log(sizes), np.log(self.sizes), np.log(self.h1)))


def total_degree(flow: Flow, degrees: Sequence[int], tolerance: float = TOLERANCE) -> Curve:
    """The sets (64)."""
    return _curve(flow, degrees, [flow.total_degree(degree) for degree in degrees], tolerance)


def tensor(flow: Flow, degrees: Sequence[int]) -> Curve:
    """The sets (65)."""
    return _curve(flow, degrees, [mq.IndexSet.tensor(flow.variables, each) for each in degrees])


def weighted(flow: Flow, degrees: Sequence[int]) -> Curve:
    """The sets (75), each exactly as large as the set of one total degree."""
    sizes = [len(flow.total_degree(degree)) for degree in degrees]
    return _curve(flow, degrees, [mq.IndexSet.weighted(flow.terms, size) for size in sizes])


def _curve(
    flow: Flow, degrees: Sequence[int], sets: Sequence[mq.IndexSet], tolerance: float = TOLERANCE
) -> Curve:
    l2, h1 = np.transpose([flow.errors(indices, tolerance) for indices in sets])
    return Curve(np.array(degrees), np.array([len(indices) for indices in sets]), l2, h1)
