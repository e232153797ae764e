"""An independent solver of advection-diffusion: scikit-fem's forms, and dense or sparse solves."""

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg
import skfem
from reference import gauss_rule
from skfem.helpers import dot, grad

_MESHES = {
    1: (skfem.MeshLine, skfem.ElementLineP1),
    2: (skfem.MeshQuad.init_tensor, skfem.ElementQuad1),
    3: (skfem.MeshHex.init_tensor, skfem.ElementHex1),
}


def textbook_tau(steps, diffusivity, velocity):
    """The formula as it is printed, which is sound for moderate Péclet numbers."""
    speed = np.linalg.norm(velocity, axis=0)
    length = speed / np.max([abs(b) / h for b, h in zip(velocity, steps, strict=True)], axis=0)
    peclet = speed * length / (2 * diffusivity)
    return length / (2 * speed) * (1 / np.tanh(peclet) - 1 / peclet)


def legendre_basis(degrees, xi):
    """The orthonormal polynomials of variables that are uniform on (-1, 1)."""
    table = np.polynomial.legendre.legvander(xi, degrees.max())
    return (table[:, np.arange(xi.shape[1]), degrees] * np.sqrt(2 * degrees + 1)).prod(axis=-1)


class Forms:
    """Q1 forms on a tensor mesh, with nodes and cells in the library's order."""

    def __init__(self, lines, active=True):
        make, element = _MESHES[len(lines)]
        mesh = make(*lines)
        self.basis, self.lines, self.active = (
            skfem.Basis(mesh, element(), intorder=3),
            lines,
            active,
        )
        centres = mesh.p[:, mesh.t].mean(axis=1)
        self.cells = tuple(np.searchsorted(a, x) - 1 for a, x in zip(lines, centres, strict=True))
        self.order = np.lexsort(mesh.p[::-1])

    def assemble(self, diffusivity, velocity, stabilized):
        """The matrix, and the one that takes a source's nodal values to its load."""
        shape = [len(line) - 1 for line in self.lines]
        tau = 0.0
        if stabilized:
            tau = textbook_tau([line[1] - line[0] for line in self.lines], diffusivity, velocity)
        inside, k, tau, *b = (
            np.broadcast_to(field, shape)[self.cells][:, None]
            for field in (self.active, diffusivity, tau, *velocity)
        )

        def along(u):
            return sum(part * slope for part, slope in zip(b, grad(u), strict=True))

        def operator(u, v, _):
            return inside * (k * dot(grad(u), grad(v)) + along(u) * (v + tau * along(v)))

        forms = (operator, lambda u, v, _: inside * u * (v + tau * along(v)))
        return [
            skfem.BilinearForm(f).assemble(self.basis)[self.order][:, self.order] for f in forms
        ]


def case_forms(case):
    grid = case.grid
    lines = [
        np.linspace(o, o + s, n + 1)
        for o, s, n in zip(grid.origin, grid.size, grid.shape, strict=True)
    ]
    return Forms(lines, case.reference.active)


def solve_coupled(case, problem, source, degrees, points, stabilized):
    """The chaos coefficients of stochastic Galerkin, with every expectation over all variables.

    `source(xi)` gives nodal values. The variables are uniform on (-1, 1), or there are none.
    """
    reference, forms = case.reference, case_forms(case)
    variables = problem.coefficient.variables
    nodes, weights = gauss_rule(variables, points) if variables else (np.zeros((1, 0)), np.ones(1))
    matrix, load = 0, 0
    for xi, weight, basis in zip(
        nodes, weights, legendre_basis(degrees, nodes) if variables else np.eye(1), strict=True
    ):
        diffusivity, *velocity = np.asarray(problem.coefficient(xi))
        own, mass = forms.assemble(diffusivity, np.array(velocity), stabilized)
        own = sparse.csr_array(own + reference.exchange)
        rest = mass @ np.ravel(source(xi)) + reference.natural - own @ reference.values
        matrix += sparse.kron(
            weight * np.outer(basis, basis), own[reference.free][:, reference.free]
        )
        load += np.kron(weight * basis, rest[reference.free])
    modes = np.zeros((len(degrees), reference.free.size))
    modes[0] = reference.values
    modes[:, reference.free] = scipy.sparse.linalg.spsolve(matrix.tocsc(), load).reshape(
        len(modes), -1
    )
    return modes.reshape(-1, *reference.shape)


def rod_solution(x, diffusivity, velocity):
    """`-k u'' + b u' = 1` on (0, 1) with zero ends, for a constant `b` of either sign."""
    x, speed = np.where(velocity > 0, x, 1 - x), np.abs(velocity)
    rate = speed / diffusivity
    return (x - np.exp(rate * (x - 1)) * np.expm1(-rate * x) / np.expm1(-rate)) / speed
