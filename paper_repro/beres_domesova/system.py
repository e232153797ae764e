"""Section 3.2: the matrix of a small stochastic Galerkin system, which the library never forms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

import jaxmsuq as mq

from .finite_elements import free_stiffness
from .flow import field_terms


class Orderings(NamedTuple):
    """One matrix, with its unknowns in two orders."""

    by_polynomial: Float[np.ndarray, "unknowns unknowns"]
    by_node: Float[np.ndarray, "unknowns unknowns"]
    polynomials: int
    nodes: int


def small_system(cells: int = 5, degree: int = 4) -> Orderings:
    """The matrix (43) in one variable. By default it has 24 free nodes and 5 polynomials."""
    nodes, weights = map(np.asarray, mq.Normal().gauss(8 * degree))
    hermite = np.asarray(mq.Normal().polynomials(nodes, degree))
    (term,) = field_terms(cells, 1)
    matrices = np.array([free_stiffness(np.exp(node * term)) for node in nodes])
    blocks = np.einsum("q,qj,ql,qik->jilk", weights, hermite, hermite, matrices)
    polynomials, free = blocks.shape[:2]
    shape = (polynomials * free,) * 2
    by_node = blocks.transpose(1, 0, 3, 2)
    return Orderings(blocks.reshape(shape), by_node.reshape(shape), polynomials, free)
