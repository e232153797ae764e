"""The basis (14)-(15) and (20)-(22), against dense solves of its optimality system."""

import functools
import itertools

import jax
import numpy as np
import pytest
import scipy.linalg
from cases import rod, rod_solutions
from reference import Reference, gauss_rule, relative_error

import jaxmsuq as mq

GRID, COARSE = mq.Grid((17, 13), (1.5, 1.0)), (6, 4)
EDGES = [np.array([0, 3, 6, 9, 11, 14, 17]), np.array([0, 3, 7, 10, 13])]
INTERIOR = list(itertools.product(range(1, 6), range(1, 4)))
VARIABLES = [mq.Uniform(0, 1)] * 2
RANDOM = np.random.default_rng(0)
BASE, TERMS = RANDOM.uniform(0.2, 1, GRID.shape), RANDOM.uniform(0, 2, (2, *GRID.shape))
TERMS[1, 6:] = 0.0
ANISOTROPY = RANDOM.uniform(0.5, 2, (*GRID.shape, 2))
PROBLEM = mq.Diffusion(GRID, mq.Affine(BASE, TERMS, VARIABLES), anisotropy=ANISOTROPY)
REFERENCE = Reference(GRID, anisotropy=ANISOTROPY)
DEGREES = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])


def hat(node):
    lines = (
        np.interp(np.arange(e[-1] + 1), e, e == e[i]) for e, i in zip(EDGES, node, strict=True)
    )
    return np.outer(*lines)


@functools.cache
def dense_system():
    """The Galerkin matrix, and the moments of (15), with the polynomial varying slowest."""
    nodes, weights = gauss_rule(VARIABLES, 3)
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, 2) * np.sqrt([1, 3, 5])
    values = legendre[:, 0, DEGREES[:, 0]] * legendre[:, 1, DEGREES[:, 1]]
    matrix = sum(
        np.kron(
            w * np.outer(h, h), REFERENCE.stiffness(BASE + np.tensordot(xi, TERMS, 1)).toarray()
        )
        for xi, w, h in zip(nodes, weights, values, strict=True)
    )
    return matrix, np.array([REFERENCE.load(hat(node)).ravel() for node in INTERIOR])


def patch(node, radius):
    """The fine nodes strictly inside the union of the elements that meet the ball."""
    cells = np.zeros(GRID.shape, bool)
    for i, j in np.ndindex(COARSE):
        nearest = np.clip(node, (i, j), (i + 1, j + 1))
        if radius is None or np.linalg.norm(nearest - node) < radius:
            cells[EDGES[0][i] : EDGES[0][i + 1], EDGES[1][j] : EDGES[1][j + 1]] = True
    padded = np.pad(cells, 1)
    return (padded[1:, 1:] & padded[1:, :-1] & padded[:-1, 1:] & padded[:-1, :-1]).ravel()


def dense_minimizer(node, polynomial, constrained, radius, caps=(2, 2)):
    matrix, moments = dense_system()
    free = np.outer((caps >= DEGREES).all(axis=1), patch(node, radius)).ravel()
    rows = np.kron(np.eye(constrained, len(DEGREES)), moments)[:, free]
    targets = np.arange(len(rows)) == polynomial * len(INTERIOR) + INTERIOR.index(node)
    rows, targets = rows[rows.any(axis=1)], targets[rows.any(axis=1)]
    system = np.block([[matrix[np.ix_(free, free)], rows.T], [rows, np.zeros((len(rows),) * 2)]])
    values = np.zeros(free.size)
    values[free] = np.linalg.solve(system, np.r_[np.zeros(free.sum()), targets])[: free.sum()]
    return values


@functools.cache
def model(constrained, radius):
    method = mq.Multiscale(COARSE, order=2, tol=1e-10, constrained=constrained, radius=radius)
    if radius is None:
        return mq.prepare(PROBLEM, method)
    with pytest.warns(mq.AccuracyWarning, match="larger radius"):
        return mq.prepare(PROBLEM, method)


def function(prepared, node, polynomial=0):
    return np.asarray(mq.basis_function(prepared, node, polynomial).coefficients).ravel()


@pytest.mark.parametrize(("constrained", "radius"), [(3, None), (2, 1.2)])
def test_the_basis_and_its_solution_are_those_of_dense_solves(constrained, radius):
    labels = list(itertools.product(INTERIOR, range(constrained)))
    dense = np.array([dense_minimizer(*label, constrained, radius) for label in labels])
    for label, exact in zip(labels, dense, strict=True):
        assert relative_error(function(model(constrained, radius), *label), exact) < 1e-9

    source = np.cos(5 * np.asarray(GRID.nodes()[0]))
    load = np.kron(np.eye(len(DEGREES))[0], REFERENCE.load(source).ravel())
    exact = dense.T @ np.linalg.solve(dense @ dense_system()[0] @ dense.T, dense @ load)
    assert relative_error(model(constrained, radius)(source).coefficients.ravel(), exact) < 1e-9


def test_the_basis_meets_its_constraints_and_is_energy_orthogonal_to_their_kernel():
    matrix, moments = dense_system()
    rows, free = np.kron(np.eye(3, 6), moments), np.tile(REFERENCE.free, 6)
    basis = np.array([function(model(3, None), node, k) for k in range(3) for node in INTERIOR])
    np.testing.assert_allclose(rows @ basis.T, np.eye(len(basis)), atol=1e-11)
    forces = (basis @ matrix)[:, free]
    kernel = scipy.linalg.null_space(rows[:, free])
    assert np.linalg.norm(forces @ kernel) < 1e-10 * np.linalg.norm(forces)


def test_for_a_source_in_the_hats_the_global_basis_is_stochastic_galerkin():
    source = hat((2, 1)) - 3 * hat((4, 3))
    exact = mq.solve(PROBLEM, source, mq.Galerkin(2, tol=1e-12))
    assert relative_error(model(3, None)(source).coefficients, exact.coefficients) < 1e-9
    probe = model(3, None).observe(mq.Probe([[1.5 * 4 / 17, 5 / 13]]))
    np.testing.assert_allclose(probe(source).std[0], exact.std[4, 5], rtol=1e-8)


@pytest.mark.filterwarnings("ignore::jaxmsuq.AccuracyWarning")
def test_patches_keep_only_the_variables_that_touch_them_and_that_truncation_allows():
    def truncation(x, y):
        return [1 if x > 0.6 else 2, 2]

    options = {"constrained": 3, "radius": 1, "truncation": truncation, "local": True}
    prepared = mq.prepare(PROBLEM, mq.Multiscale(COARSE, order=2, tol=1e-10, **options))
    caps = {node: (2, 2) if node[0] < 3 else (1, 0) for node in INTERIOR}
    labels = [(node, k) for node in INTERIOR for k in range(3 if node[0] < 3 else 2)]
    dense = np.array([dense_minimizer(node, k, 3, 1, caps[node]) for node, k in labels])
    for label, exact in zip(labels, dense, strict=True):
        assert relative_error(function(prepared, *label), exact) < 1e-9
    load = np.kron(np.eye(6)[0], REFERENCE.load(1.0).ravel())
    exact = dense.T @ np.linalg.solve(dense @ dense_system()[0] @ dense.T, dense @ load)
    assert relative_error(prepared(1.0).coefficients.ravel(), exact) < 1e-9
    with pytest.raises(ValueError, match=r"constrained at node \(4, 1\), \[0, 1\], got 2"):
        mq.basis_function(prepared, (4, 1), 2)


def rough_rod(cells=96):
    term = 2 + 1.8 * np.sin(37 * 2 * np.pi * (np.arange(cells) + 0.5) / cells)
    return rod(mq.Affine(0.5, term[None], [mq.Uniform(0, 1)]), cells), term


def slope_error(solution, exact_at):
    nodes, weights = gauss_rule([mq.Uniform(0, 1)], 30)
    legendre = np.polynomial.legendre.legvander(2 * nodes[:, 0] - 1, len(solution.indices) - 1)
    values = legendre * np.sqrt(2 * solution.indices.T + 1) @ np.asarray(solution.stored)
    roots = np.sqrt(weights)[:, None]
    return relative_error(roots * np.diff(values), roots * np.diff(exact_at(nodes)))


def test_the_h1_error_is_at_least_first_order_in_the_coarse_size():
    (problem, term), counts = rough_rod(), [4, 8, 24]
    solutions = [mq.solve(problem, 1.0, mq.Multiscale(n, order=9, constrained=1)) for n in counts]
    errors = [slope_error(u, lambda xi: rod_solutions(0.5 + xi * term)) for u in solutions]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] < -1


def test_the_error_falls_exponentially_with_the_order():
    (problem, term), orders = rough_rod(), [2, 5, 9]
    reference, source = Reference(problem.grid), 1 - abs(np.linspace(-1, 1, 97))

    def exact(nodes):
        return np.array([reference.solve(0.5 + xi * term, reference.load(source)) for xi in nodes])

    methods = [mq.Multiscale(4, order=order, constrained=1) for order in orders]
    logarithms = np.log([slope_error(mq.solve(problem, source, m), exact) for m in methods])
    line = np.polyfit(orders, logarithms, 1)
    assert line[0] < -np.log(2)
    np.testing.assert_allclose(np.polyval(line, orders), logarithms, atol=0.15)


def test_derivatives_pass_through_the_offline_stage():
    term = np.linspace(0.2, 1, 16)

    @jax.jit
    def spread(scale):
        problem = rod(mq.LogAffine(0.0, scale * term[None], [mq.Normal()]))
        method = mq.Multiscale(4, order=2, tol=1e-10, constrained=2, radius=2)
        return jax.value_and_grad(lambda p: mq.solve(p, 1.0, method).std[8], allow_int=True)(
            problem
        )

    (_, gradient), step = spread(0.5), 1e-5
    difference = (spread(0.5 + step)[0] - spread(0.5 - step)[0]) / (2 * step)
    np.testing.assert_allclose(gradient.coefficient.terms[0] @ term, difference, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constrained": 0}, "constrained"),
        ({"radius": -1}, "radius must be a positive"),
        ({"radius": 2, "layers": 2}, "neither layers nor sources"),
        ({"truncation": [1, 2]}, "truncation must be a function"),
        ({"truncation": lambda x, y: [1]}, "each of the 2 variables"),
        ({"constrained": 7}, "at most the 6 polynomials"),
        ({"constrained": 1, "order": None}, "needs order"),
        ({"constrained": 1, "coarse": (9, 4)}, "at least 2 cells"),
        ({"local": "yes"}, "local must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mq.prepare(PROBLEM, mq.Multiscale(**{"coarse": COARSE, "order": 2, **options}))


def test_what_the_paper_does_not_cover_is_refused_with_a_method_that_does():
    open_side = mq.Diffusion(GRID, BASE, [mq.Dirichlet(0.0, "x-")])
    with pytest.raises(ValueError, match="Multiscale without constrained"):
        mq.prepare(open_side, mq.Multiscale(COARSE, constrained=1))
    with pytest.raises(ValueError, match="Galerkin"):
        model(3, None).observe(mq.Flux("x-"))
    with pytest.raises(ValueError, match="interior coarse node"):
        mq.basis_function(model(3, None), (0, 1))
    with pytest.raises(ValueError, match="an index for each axis"):
        mq.basis_function(model(3, None), (0.5, 0.5))
    huge = mq.Diffusion(mq.Grid((1024, 1024)), 1.0)
    with pytest.raises(MemoryError, match="smaller radius"):
        mq.prepare(huge, mq.Multiscale(256, constrained=1))
