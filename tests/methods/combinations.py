"""A small problem of every kind, with its moments from an independent solver."""

import functools

import jax.numpy as jnp
import numpy as np
from flows import Forms, textbook_tau
from reference import FACES, Reference, face_index, gauss_rule, moments

import jaxmsuq as mq

SHAPES = {1: (8,), 2: (6, 4), 3: (4, 4, 4)}
VARIABLES = [mq.Uniform(-1, 1), mq.Uniform(0, 2)]
DRAWS, WEIGHTS = np.array([[-1.0, 0.3], [0.2, 2.0], [0.9, 0.1]]), np.array([0.2, 0.5, 0.3])
FORMULAS = {
    "fixed": lambda base, change: base,
    "Affine": lambda base, change: base + change,
    "LogAffine": lambda base, change: base * np.exp(change / np.mean(base)),
    "Parametric": lambda base, change: base / (1 + change / np.mean(base)),
    "Ensemble": lambda base, change: base + change,
}
CONDUCTIVITY, DRIFT, RATE = 20.0, 0.5, 4.0


class Field:
    """One kind of field, for the library as `given`, and for NumPy as a function of `xi`."""

    def __init__(self, kind, shape, size, seed):
        random = np.random.default_rng(seed)
        self.base = base = size * random.uniform(0.7, 1.3, shape)
        self.terms = terms = size * random.uniform(0.02, 0.1, (2, *shape))
        self.formula, mean = FORMULAS[kind], base.mean()
        self.given = {
            "fixed": lambda: base,
            "Affine": lambda: mq.Affine(base, terms, VARIABLES),
            "LogAffine": lambda: mq.LogAffine(np.log(base), terms / mean, VARIABLES),
            "Parametric": lambda: mq.Parametric(
                lambda xi: base / (1 + jnp.tensordot(xi, terms, 1) / mean), VARIABLES
            ),
            "Ensemble": lambda: mq.Ensemble([self(xi) for xi in DRAWS], WEIGHTS),
        }[kind]()

    def __call__(self, xi):
        return self.formula(self.base, np.tensordot(xi, self.terms, 1))


class Combination:
    """A kind of problem and of coefficient, in a dimension, with zero or with mixed conditions."""

    def __init__(self, flows, kind, dimension, mixed):
        self.flows, self.kind, self.mixed, shape = flows, kind, mixed, SHAPES[dimension]
        active = np.ones(shape, bool)
        active[(-1,) * dimension] = not mixed or dimension == 1
        self.grid = mq.Grid(shape, 1.5, -0.5, active if mixed else None)
        self.lines = [np.linspace(-0.5, 1.0, count + 1) for count in shape]
        self.boundary, self.reference = (
            self._conditions() if mixed else (None, Reference(self.grid))
        )
        self.rock, self.speed = Field(kind, shape, CONDUCTIVITY, 0), Field(kind, shape, 1.0, 1)
        self.well, self.probe = np.array([[0.13, 0.41, 0.3], [-0.21, 0.6, 0.1]])[:, :dimension]
        random = np.random.default_rng(2)
        self.on_nodes, self.on_cells = (
            30 * random.random(s) for s in (self.grid.node_shape, shape)
        )

    def problem(self):
        if not self.flows:
            return mq.Diffusion(self.grid, self.rock.given, self.boundary)
        velocity = (self.speed.given, *[DRIFT] * (self.grid.dimension - 1))
        return mq.AdvectionDiffusion(self.grid, self.rock.given, velocity, self.boundary)

    @property
    def rough_sources(self):
        return [self.on_nodes, self.on_cells, mq.PointSources([self.well], RATE)]

    def source(self, random_kind=None):
        """The sum of one source of each kind that is not random, and perhaps a random one."""
        parts = [10.0, lambda x, *_: 20 * x, *self.rough_sources]
        return parts if random_kind is None else [*parts, self._forcing(random_kind).given]

    @property
    def quantities(self):
        return {
            "field": None,
            "Probe": mq.Probe([self.probe]),
            "Integral": mq.Integral(self.on_nodes),
            "Flux": mq.Flux("x-"),
        }

    def exact(self, random_kind=None, interior_hats=False, stabilized=False):
        """The mean and the standard deviation of each quantity."""
        rule = (DRAWS, WEIGHTS) if self.kind == "Ensemble" else gauss_rule(VARIABLES, 3)
        rows = [self._quantities_at(xi, random_kind, interior_hats, stabilized) for xi in rule[0]]
        return {name: moments([row[name] for row in rows], rule[1]) for name in self.quantities}

    def _conditions(self):
        grid = self.grid
        held, fixed = np.zeros(grid.node_shape, bool), np.full(grid.node_shape, np.nan)
        held[(3, 1, 1)[: grid.dimension]] = True
        fixed[face_index("x-")], fixed[held] = 0.4, -0.3
        inflow = {"y+": 3.0} if grid.dimension > 1 else {}
        conditions = [mq.Dirichlet(0.4, "x-"), mq.Dirichlet(-0.3, held), mq.Robin(15.0, 0.2, "x+")]
        conditions += [mq.Neumann(flux, face) for face, flux in inflow.items()]
        if grid.dimension == 1:  # A rod has room for only one natural condition.
            conditions[2], inflow = mq.Neumann(3.0, "x+"), {"x+": 3.0}
        exchange = {"x+": (15.0, 0.2)} if grid.dimension > 1 else {}
        return conditions, Reference(grid, fixed, inflow, exchange)

    def _forcing(self, kind):
        return Field(kind, self.grid.node_shape, 60.0, 3)

    def _hats_at(self, point):
        lines = zip(self.lines, point, strict=True)
        hats = [np.maximum(0, 1 - abs(line - x) / (line[1] - line[0])) for line, x in lines]
        return functools.reduce(np.multiply.outer, hats).ravel()

    def _system(self, xi, velocity, random_kind, stabilized):
        """Stabilizing tests the source with `v + tau b . grad v`."""
        reference, fields = self.reference, (self.rock(xi), velocity, stabilized)
        matrix, mass = Forms(self.lines, reference.active).assemble(*fields)
        random = 0.0 if random_kind is None else self._forcing(random_kind)(xi)
        x = np.meshgrid(*self.lines, indexing="ij")[0]
        load = mass @ (10.0 + 20 * x + self.on_nodes + random).ravel()
        by_cells = Forms(self.lines, self.on_cells * reference.active).assemble(*fields)[1]
        load += by_cells @ np.ones(x.size) + RATE * self._hats_at(self.well)
        if stabilized:
            cell = tuple(((self.well + 0.5) // reference.step).astype(int))
            shift = (textbook_tau(reference.step, *fields[:2]) * velocity)[:, *cell]
            load += RATE * (self._hats_at(self.well + shift) - self._hats_at(self.well))
        return (matrix + reference.exchange).toarray(), load + reference.natural

    def _quantities_at(self, xi, random_kind, interior_hats, stabilized):
        reference, free = self.reference, self.reference.free
        drifts = [np.full(self.grid.shape, DRIFT)] * (self.grid.dimension - 1)
        velocity = self.flows * np.array([self.speed(xi), *drifts])
        matrix, load = self._system(xi, velocity, random_kind, stabilized)
        inner, values = matrix[free][:, free], reference.values.copy()
        space = np.eye(free.sum())
        if interior_hats:  # The solution for the one interior hat of two elements along each axis.
            hat = functools.reduce(
                np.multiply.outer, [1 - abs(x - 0.25) / 0.75 for x in self.lines]
            )
            space = np.linalg.solve(inner, reference.load(hat).ravel()[free])[:, None]
        rest = (load - matrix @ values)[free]
        values[free] = space @ np.linalg.solve(space.T @ inner @ space, space.T @ rest)
        return {
            "field": values.reshape(reference.shape),
            "Probe": self._hats_at(self.probe)[None] @ values,
            "Integral": reference.load(self.on_nodes).ravel() @ values,
            "Flux": self._outflow(load - matrix @ values, values, velocity[0]),
        }

    def _outflow(self, reactions, values, speed):
        """Through `x-`. A node on several fixed faces divides its reaction by area."""
        reference, faces = self.reference, FACES[: 1 if self.mixed else 2 * self.grid.dimension]
        areas = [reference.face_mass(face).sum(axis=1) for face in faces]
        share = areas[0] / np.where(areas[0] > 0, sum(areas), 1.0)
        layer = np.indices(self.grid.shape)[0] == 0
        return share @ reactions - (reference.matrix(layer * speed, face=(0, 0)) @ values).sum()
