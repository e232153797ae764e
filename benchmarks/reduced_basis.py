"""A reduced basis in pyMOR for an affine coefficient, as a peer of the main job.

Its weak greedy algorithm picks outcomes for the first source, and CHOLMOD solves there. A basis
for all sources at once would need about a thousand vectors. So the factors are kept instead, and a
new source gets a basis of its own from back-substitutions. Assembly is free, and the reduced
systems at the Gauss nodes are solved in one NumPy batch.
"""

import functools
import itertools
from typing import Any

import numpy as np
from peer import Cholmod, relative_error, seconds
from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import MinThetaParameterFunctional, ProjectionParameterFunctional
from pymor.reductors.basic import StationaryRBReductor
from pymor.reductors.coercive import CoerciveRBReductor
from pymor.solvers.interface import Solver
from threadpoolctl import threadpool_limits

_MOST = 24
_POINTS = 8
"""The Gauss points in each variable, which cost little in the reduced space."""


class KeptFactors(Solver):
    """CHOLMOD, with a factor for each outcome that it has seen."""

    def __init__(self, peer: Cholmod) -> None:
        self.peer, self.factors = peer, {}

    def _solve(self, operator: Any, loads: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict]:
        key = tuple(mu["xi"]) if operator.parametric else ()
        if key not in self.factors:
            matrix = operator.assemble(mu).matrix.tocsc()
            self.factors[key] = self.peer.factorizing.factor.cholesky(matrix)
        return operator.source.from_numpy(self.factors[key](loads.to_numpy())), {}


def gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    index = np.array(list(itertools.product(range(points), repeat=3)))
    return (nodes[index] + 1) / 2, (weights[index] / 2).prod(axis=1)


def offline(peer: Cholmod, parts: list[Any], load: np.ndarray, size: int) -> tuple[Any, list[Any]]:
    """The full model, and the factors at the outcomes that were picked."""
    weights = [1.0, *(ProjectionParameterFunctional("xi", 3, m) for m in range(3))]
    solver = KeptFactors(peer)
    operator = LincombOperator(list(map(NumpyMatrixOperator, parts)), weights, solver=solver)
    model = StationaryModel(operator, VectorOperator(operator.range.from_numpy(load[:, None])))
    middle = model.parameters.parse([0.5] * 3)
    energy = NumpyMatrixOperator(operator.assemble(middle).matrix, solver=KeptFactors(peer))
    bound = MinThetaParameterFunctional(weights, middle)
    reductor = CoerciveRBReductor(model, product=energy, coercivity_estimator=bound)
    training = [model.parameters.parse(xi) for xi in gauss_rule(4)[0]]
    rb_greedy(model, reductor, training, max_extensions=size)
    return model, list(solver.factors.values())


def online(model: Any, factors: list[Any], load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation on the free nodes."""
    space, basis = model.solution_space, np.array([factor(load) for factor in factors]).T
    model = model.with_(rhs=VectorOperator(space.from_numpy(load[:, None])))
    reduced = StationaryRBReductor(
        model, space.from_numpy(basis), check_orthonormality=False
    ).reduce()
    nodes, weights = gauss_rule(_POINTS)
    first, *terms = (part.matrix for part in reduced.operator.operators)
    matrices = first + np.tensordot(nodes, terms, 1)
    values = np.linalg.solve(matrices, reduced.rhs.as_range_array().to_numpy()[None])[..., 0]
    mean = weights @ values
    root = np.linalg.qr((values - mean) * weights[:, None] ** 0.5, mode="r")
    return basis @ mean, np.linalg.norm(basis @ root.T, axis=1)


def run(
    peer: Cholmod, coefficient: Any, loads: np.ndarray, exact: Any, ours: list[float]
) -> tuple[float, float]:
    """The seconds of both stages, for the smallest basis whose errors are within `ours`."""
    set_log_levels({"pymor": "ERROR"})
    base, terms = np.asarray(coefficient.base), np.asarray(coefficient.terms)
    parts = [peer.assembly.matrix(part) for part in (np.full(terms.shape[1:], base), *terms)]
    with threadpool_limits(1):
        model, factors = offline(peer, parts, loads[:, 0], _MOST)
    for size in range(2, _MOST + 1):
        fields = map(peer.assembly.field, online(model, factors[:size], loads[:, 0]))
        errors = list(map(relative_error, fields, (exact["mean"], exact["std"])))
        if np.less_equal(errors, ours).all():
            break
    stages = (
        functools.partial(offline, peer, parts, loads[:, 0], size),
        functools.partial(online, model, factors[:size], loads[:, 1]),
    )
    times = []
    for threads in (1, None):
        with threadpool_limits(threads):
            times.append([seconds(stages[0]), seconds(stages[1], 5)])
    first, second = np.min(times, axis=0)
    print(f"pyMOR with {size} vectors: errors {errors[0]:.1e} and {errors[1]:.1e}")
    print(f"  offline {first:.1f} s, fields {1e3 * second:.0f} ms")
    return first, second
