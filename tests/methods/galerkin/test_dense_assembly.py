"""Small systems against a Galerkin matrix that is assembled outcome by outcome."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sparse
import scipy.sparse.linalg
from cases import mixed_case
from reference import gauss_rule, relative_error

import jaxmsuq as mq

NORMAL = [mq.Normal(0.3, 0.8), mq.Normal()]
UNIFORM = [mq.Uniform(-1.0, 0.5), mq.Uniform(0.0, 1.0)]
MIXED = [mq.Uniform(-1.0, 2.0), mq.Normal(0.2, 0.7)]
TIGHT = mq.Galerkin(2, tol=1e-12)


def assembled(case, field, indices, load, points=12):
    """The chaos coefficients of the solution, and of what flows out at each node."""
    reference, (nodes, weights) = case.reference, gauss_rule(field.variables, points)
    tables = [
        v.polynomials(x, indices.max()) for v, x in zip(field.variables, nodes.T, strict=True)
    ]
    basis = np.prod([table[:, own] for table, own in zip(tables, indices.T, strict=True)], axis=0)
    cells = np.array([field(xi) for xi in nodes])
    products = np.einsum("q,qi,qj,q...->ij...", weights, basis, basis, cells)
    matrix = sparse.bmat([[reference.stiffness(entry) for entry in row] for row in products])
    matrix = (matrix + sparse.kron(sparse.eye(len(indices)), reference.exchange)).tocsr()
    loads = np.array([np.ravel(load(xi)) + reference.natural for xi in nodes])
    loads, free = ((basis.T * weights) @ loads).ravel(), np.tile(reference.free, len(indices))
    values = np.kron(np.eye(len(indices))[0], reference.values)
    rest = (loads - matrix @ values)[free]
    values[free] = scipy.sparse.linalg.spsolve(matrix[free][:, free].tocsc(), rest)
    shape = (len(indices), *reference.shape)
    return values.reshape(shape), (loads - matrix @ values).reshape(shape)


def log_affine(case, variables):
    return mq.LogAffine(np.log(case.rock), case.terms(2), variables)


def affine(case, variables):
    return mq.Affine(case.rock, case.rock * case.terms(2), variables)


def parametric(case, variables):
    first, second = case.terms(2)
    rock = np.where(case.reference.active, case.rock, np.nan)
    return mq.Parametric(
        lambda xi: rock * (1 + (first * xi[0] + second * xi[0] * xi[1]) ** 2), variables
    )


@pytest.mark.parametrize(
    ("dimension", "make", "variables", "options"),
    [
        (1, log_affine, NORMAL, {"order": [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [3, 0]]}),
        (1, log_affine, MIXED, {"coefficient_order": 4}),
        (1, parametric, UNIFORM, {"coefficient_order": 4}),
        (1, parametric, MIXED, {}),
        (1, log_affine, NORMAL, {"preconditioner": "block"}),
        (2, log_affine, NORMAL, {}),
        (2, log_affine, MIXED, {}),
        (3, affine, UNIFORM, {}),
    ],
)
def test_the_solution_is_that_of_the_assembled_system(dimension, make, variables, options):
    case = mixed_case(dimension)
    field, source = make(case, variables), case.linear_source()
    method = mq.Galerkin(**{"order": 2, "tol": 1e-12, **options})
    solution = mq.solve(case.problem(field), source, method)
    exact, _ = assembled(case, field, solution.indices, lambda _: case.reference.load(source))
    assert relative_error(solution.stored[0], exact[0]) < 1e-9
    assert relative_error(solution.stored[1:], exact[1:]) < 1e-9


def test_a_truncated_tensor_form_differs_from_the_exact_operator():
    case = mixed_case(1)
    problem = case.problem(log_affine(case, MIXED))
    methods = mq.Galerkin(2, tol=1e-12, coefficient_order=2), TIGHT
    truncated, exact = (mq.solve(problem, 1.0, method).stored for method in methods)
    assert 1e-6 < relative_error(truncated, exact) < 1e-1


@pytest.mark.parametrize("kind", [mq.Affine, mq.LogAffine, mq.Parametric])
def test_a_random_source_is_projected_onto_the_polynomials(kind):
    case = mixed_case(1)
    field, shape = log_affine(case, MIXED), case.linear_source()
    if kind is mq.Parametric:
        source = kind(lambda xi: jnp.asarray(shape) * xi[0] * xi[1] ** 2, MIXED)
    else:
        source = kind(0.5, np.stack([shape, shape**2]) / 5, MIXED)
    solution = mq.solve(case.problem(field), [source, 2.0], TIGHT)
    exact, _ = assembled(
        case, field, solution.indices, lambda x: case.reference.load(source(x) + 2)
    )
    assert relative_error(solution.stored, exact) < 1e-9


def test_a_deterministic_coefficient_takes_its_variables_from_the_source():
    case = mixed_case(1)
    model, shape = mq.prepare(case.problem(), TIGHT), case.linear_source()
    random = model(mq.Affine(0.0, [shape, np.ones_like(shape)], UNIFORM))
    exact = case.reference.solve(case.rock, case.reference.load(0.25 * shape + 0.5))
    assert relative_error(random([0.25, 0.5]), exact) < 1e-10
    assert relative_error(model(0.25 * shape + 0.5).mean, exact) < 1e-10


def test_observed_quantities_are_those_of_the_assembled_system():
    case = mixed_case(2)
    field, reference = log_affine(case, NORMAL), case.reference
    model = mq.prepare(case.problem(field), TIGHT)
    exact, flows = assembled(case, field, model(1.0).indices, lambda _: reference.load(1.0))
    point = [float(x[7, 5]) for x in case.grid.nodes()]
    for quantity, expected in [
        (mq.Probe(point), exact[:, 7, 5]),
        (mq.Integral(), np.tensordot(exact, reference.load(1.0), 2)),
        (mq.Flux(case.producer), flows[:, case.producer][:, 0]),
    ]:
        assert relative_error(model.observe(quantity)(1.0).stored, expected) < 1e-9


def test_the_flows_balance_the_source_even_at_a_loose_tolerance():
    case = mixed_case(1)
    model = mq.prepare(case.problem(log_affine(case, NORMAL)), mq.Galerkin(2, tol=1e-2))
    total = sum(model.observe(mq.Flux(on))(1.0).stored for on in (("x-", "x+"), case.producer))
    np.testing.assert_allclose(total, 2.0 * np.eye(6)[0], atol=1e-12)
