"""An independent Q1 solver for the tests: Gauss quadrature in every cell, and SciPy's sparse LU."""

import itertools

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

FACES = ("x-", "x+", "y-", "y+", "z-", "z+")


def relative_error(value, exact):
    return np.linalg.norm(np.ravel(value - exact)) / np.linalg.norm(np.ravel(exact))


def face_index(face):
    axis, side = divmod(FACES.index(face), 2)
    return (slice(None),) * axis + (-side,)


def gauss_rule(variables, points):
    """A tensor Gauss rule for uniform and normal variables, from NumPy's polynomials."""
    lines = []
    for variable in variables:
        if hasattr(variable, "low"):
            nodes, weights = np.polynomial.legendre.leggauss(points)
            nodes = float(variable.low) + float(variable.high - variable.low) * (nodes + 1) / 2
        else:
            nodes, weights = np.polynomial.hermite_e.hermegauss(points)
            nodes = float(variable.mean) + float(variable.std) * nodes
        lines.append((nodes, weights / weights.sum()))
    nodes, weights = (np.array(list(itertools.product(*part))) for part in zip(*lines, strict=True))
    return nodes, weights.prod(axis=1)


def moments(values, weights):
    mean = np.tensordot(weights, values, 1)
    return mean, np.sqrt(np.tensordot(weights, (np.asarray(values) - mean) ** 2, 1))


class Reference:
    """Conditions are dictionaries by face. `fixed` is a node array that is NaN where free."""

    def __init__(self, grid, fixed=None, neumann=None, robin=None, anisotropy=1.0):
        self.cells, self.dimension = grid.shape, len(grid.shape)
        self.shape = tuple(count + 1 for count in grid.shape)
        self.step = np.divide(grid.size, grid.shape)
        self.active = np.ones(grid.shape, bool) if grid.active is None else np.asarray(grid.active)
        self.anisotropy = np.broadcast_to(anisotropy, (*grid.shape, self.dimension))
        self.offsets = np.array(list(itertools.product((0, 1), repeat=self.dimension)))
        index = np.argwhere(np.ones(grid.shape))[:, None] + self.offsets
        self.corners = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), self.shape)
        self.mass = self.matrix(self.active)
        if fixed is None:
            fixed = np.pad(np.full(np.subtract(self.shape, 2), np.nan), 1)
        touched = self.mass.diagonal() > 0
        self.free = np.isnan(fixed).ravel() & touched
        self.values = np.nan_to_num(fixed).ravel() * touched
        self.exchange, self.natural = 0 * self.mass, np.zeros(touched.size)
        for face, flux in (neumann or {}).items():
            self.natural += self.face_mass(face) @ self._nodal(flux)
        for face, (coefficient, value) in (robin or {}).items():
            self.exchange += coefficient * self.face_mass(face)
            self.natural += coefficient * self.face_mass(face) @ self._nodal(value)

    def face_mass(self, face):
        layer = np.zeros(self.cells, bool)
        layer[face_index(face)] = True
        return self.matrix(layer & self.active, face=divmod(FACES.index(face), 2))

    def stiffness(self, coefficient):
        weights = np.asarray(coefficient)[..., None] * self.anisotropy
        weights = np.where(self.active[..., None], weights, 0.0)
        return sum(self.matrix(weights[..., a], derivative=a) for a in range(self.dimension))

    def load(self, nodal):
        return (self.mass @ self._nodal(nodal)).reshape(self.shape)

    def solve(self, coefficient, load):
        matrix = (self.stiffness(coefficient) + self.exchange).tocsr()
        rest = np.ravel(load) + self.natural - matrix @ self.values
        values = self.values.copy()
        inner = matrix[self.free][:, self.free].tocsc()
        values[self.free] = scipy.sparse.linalg.splu(inner).solve(rest[self.free])
        return values.reshape(self.shape)

    def reactions(self, coefficient, load):
        """What flows out at each node."""
        values = self.solve(coefficient, load).ravel()
        residual = self.natural - (self.stiffness(coefficient) + self.exchange) @ values
        return load + residual.reshape(self.shape)

    def energy_error(self, coefficient, values, exact):
        matrix, exact = self.stiffness(coefficient), np.ravel(exact)
        error = np.ravel(values) - exact
        return np.sqrt(error @ (matrix @ error) / (exact @ (matrix @ exact)))

    def _nodal(self, values):
        return np.broadcast_to(np.asarray(values, float), self.shape).ravel()

    def matrix(self, weights, derivative=None, face=None):
        lines = [[(0.5 - 12**-0.5, h / 2), (0.5 + 12**-0.5, h / 2)] for h in self.step]
        if face is not None:
            lines[face[0]] = [(face[1], 1.0)]
        local = 0.0
        for point in itertools.product(*lines):
            at, weight = np.transpose(point)
            factors = np.where(self.offsets, at, 1 - at)
            if derivative is not None:
                factors[:, derivative] = (2 * self.offsets[:, derivative] - 1) / self.step[
                    derivative
                ]
            local = local + weight.prod() * np.outer(factors.prod(axis=1), factors.prod(axis=1))
        entries = np.ravel(weights)[:, None, None] * local
        rows, columns = np.broadcast_arrays(self.corners[:, :, None], self.corners[:, None, :])
        size = np.prod(self.shape)
        return sparse.coo_array(
            (entries.ravel(), (rows.ravel(), columns.ravel())), (size, size)
        ).tocsr()
