"""Problems that use every feature at once, each with its independent reference."""

from typing import NamedTuple

import numpy as np
from reference import Reference, face_index

import jaxmsuq as mq

SHAPES = {1: (23,), 2: (19, 14), 3: (7, 6, 5)}
COARSE = {1: (5,), 2: (4, 3), 3: (3, 2, 1)}


class Case(NamedTuple):
    grid: mq.Grid
    boundary: list
    anisotropy: np.ndarray
    reference: Reference
    rock: np.ndarray
    producer: np.ndarray

    def problem(self, coefficient=None):
        coefficient = self.rock if coefficient is None else coefficient
        return mq.Diffusion(self.grid, coefficient, self.boundary, self.anisotropy)

    def linear_source(self):
        """A node array that the hats of any coarse grid hold exactly."""
        return 1.0 + sum((k + 1) * np.asarray(x) for k, x in enumerate(self.grid.nodes()))

    def terms(self, count):
        centres = [np.asarray(x) for x in self.grid.cell_centers()]
        return np.stack([np.cos((m + 1) * sum(centres) + m) / (m + 2) for m in range(count)])


def mixed_case(dimension, seed=0):
    """A mask, anisotropy, a producer at fixed pressure and all three kinds of conditions."""
    random, shape = np.random.default_rng(seed), SHAPES[dimension]
    active = np.ones(shape, bool)
    if dimension > 1:
        active[1:3, 2:4] = active[-2:, -2:] = False
    grid = mq.Grid(shape, (2.0, 1.5, 0.7)[:dimension], (-1.0, 0.5, 0.0)[:dimension], active)
    nodes = [np.asarray(x) for x in grid.nodes()]
    head, inflow = 1 + 0.3 * np.sin(sum(nodes)), 0.4 + nodes[0] ** 2
    producer, fixed = np.zeros(grid.node_shape, bool), np.full(grid.node_shape, np.nan)
    producer[(shape[0] // 2 + 1, 1)[: min(dimension, 2)]] = True
    fixed[face_index("x-")], fixed[producer] = head[face_index("x-")], 0.25
    boundary = [mq.Dirichlet(head, "x-"), mq.Dirichlet(0.25, producer), mq.Robin(1.5, 2.0, "x+")]
    neumann = {"y+": inflow} if dimension > 1 else {}
    boundary += [mq.Neumann(flux, face) for face, flux in neumann.items()]
    anisotropy = random.uniform(0.5, 2.0, (*shape, dimension))
    reference = Reference(grid, fixed, neumann, {"x+": (1.5, 2.0)}, anisotropy)
    return Case(grid, boundary, anisotropy, reference, np.exp(random.normal(size=shape)), producer)


def read_arrays(path):
    with np.load(path) as file:
        return dict(file)


def rod(coefficient, cells=16):
    """`-(a u')' = f` with zero ends. For constant `a` and `f`, `u = parabola() * f / a`."""
    return mq.Diffusion(mq.Grid((cells,)), coefficient)


def parabola(cells=16):
    """The solution of `rod` for `a = f = 1`."""
    x = np.linspace(0, 1, cells + 1)
    return x * (1 - x) / 2


def rod_solutions(cells):
    """The exact solutions of `rod` for `f = 1` and rows of cell values."""
    count = cells.shape[1]
    resistances, x = 1 / (count * cells), (np.arange(count) + 0.5) / count
    flows = ((resistances @ x) / resistances.sum(axis=1))[:, None] - x
    return np.pad(np.cumsum(flows * resistances, axis=1), [(0, 0), (1, 0)])


def log_normal_rod(sigmas=(0.3, 0.4)):
    """A rod whose solution for `f = 1` is `parabola() * exp(-sigmas . xi)`."""
    terms = np.outer(sigmas, np.ones(16))
    return rod(mq.LogAffine(0.0, terms, [mq.Normal()] * len(sigmas)))
