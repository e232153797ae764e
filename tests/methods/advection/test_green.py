"""The exact operators in 1D. The paper's reproduction checks them further."""

import jax
import numpy as np
import pytest
import scipy.sparse.linalg
from flows import Forms, legendre_basis, rod_solution
from reference import gauss_rule

import jaxmsuq as mq

GRID, ONE = mq.Grid((4,)), [mq.Uniform(-1, 1)]
NODES, AT = np.array([0.0, 0.13, 0.2, 0.55, 0.9, 1.0]), np.linspace(0, 1, 41)


def rod(diffusivity, base=1.5, spread=0.5):
    return mq.AdvectionDiffusion(GRID, diffusivity, mq.Affine(base, np.full((1, 4), spread), ONE))


@pytest.mark.parametrize("base", [1.5, -1.5, 0.1])
@pytest.mark.parametrize("diffusivity", [10.0, 0.05, 1e-9])
def test_the_greens_operator_gives_the_closed_form_at_any_peclet_number(diffusivity, base):
    u = mq.GreensFunction(rod(diffusivity, base), 2, NODES, points=12)(1.0, AT)
    xi, weights = gauss_rule(ONE, 12)
    exact = legendre_basis(u.indices, xi).T * weights @ rod_solution(AT, diffusivity, base + xi / 2)
    np.testing.assert_allclose(u.coefficients, exact, atol=1e-11 * abs(exact).max())


def test_wells_and_linear_sources_in_layers_match_a_resolved_solve():
    diffusivity, velocity = np.array([0.05, 0.3, 0.02, 0.1]), np.array([-0.4, 0.0, 1.0, -2.0])
    green = mq.GreensFunction(mq.AdvectionDiffusion(GRID, diffusivity, velocity), 0)
    profile, x = np.array([1.0, -2.0, 0.5, 3.0, 0.0]), np.linspace(0, 1, 8001)
    u = green([profile, mq.PointSources([0.3, 0.75], [2.0, -1.0])], AT)
    fields = [np.repeat(field, 2000) for field in (diffusivity, velocity)]
    matrix, mass = Forms([x]).assemble(fields[0], fields[1:], False)
    load = mass @ np.interp(x, np.linspace(0, 1, 5), profile)
    load[[2400, 6000]] += [2.0, -1.0]
    exact = np.pad(scipy.sparse.linalg.spsolve(matrix[1:-1, 1:-1], load[1:-1]), 1)
    np.testing.assert_allclose(u.mean, exact[::200], rtol=5e-6, atol=1e-12)  # Its own error.


def test_coarse_and_fine_scales_sum_to_the_solution_on_uneven_nodes():
    green = mq.GreensFunction(rod(0.05), 2, NODES, points=12)
    points = np.concatenate([NODES, AT[3:-3]])
    whole = np.asarray(green(1.0, points).coefficients)
    coarse = whole[:3, :6]
    fine = np.array(green.fine(1.0, points, coarse).coefficients)
    assert abs(fine[:3, :6]).max() < 1e-14 < 1e-5 < abs(fine[3, :6]).max()
    fine[:3] += [np.interp(points, NODES, row) for row in coarse]
    np.testing.assert_allclose(fine, whole, atol=1e-13)


@pytest.mark.slow
def test_the_indicator_is_close_to_the_error_of_vms_in_each_element():
    problem = rod(0.05)
    u = mq.solve(problem, 1.0, mq.VariationalMultiscale(2))
    (xi, weights), x = gauss_rule(ONE, 12), (np.arange(2000) + 0.5) / 2000
    nodal = legendre_basis(u.indices, xi) @ u.coefficients
    errors = [np.interp(x, np.linspace(0, 1, 5), row) for row in nodal] - rod_solution(
        x, 0.05, 1.5 + xi / 2
    )
    exact = np.sqrt((weights @ errors**2).reshape(4, -1).sum(axis=1) / 2000)
    np.testing.assert_allclose(mq.GreensFunction(problem, 2).indicator(1.0, u), exact, rtol=0.1)


@pytest.mark.slow
def test_the_operators_work_under_jit_and_grad():
    @jax.jit
    @jax.value_and_grad
    def size(diffusivity):
        return mq.GreensFunction(rod(diffusivity), 1, points=4).fine(1.0, [0.4, 0.9]).std.sum()

    difference = (size(0.05 + 1e-6)[0] - size(0.05 - 1e-6)[0]) / 2e-6
    assert size(0.05)[1] == pytest.approx(float(difference), rel=1e-6)


def test_a_solution_that_overflows_is_an_error():
    velocity = mq.Affine(np.array([-1.0, -1, 1, 1]), np.zeros((1, 4)), ONE)
    green = mq.GreensFunction(mq.AdvectionDiffusion(GRID, 1e-9, velocity), 2, NODES, points=12)
    with pytest.raises(mq.ConvergenceError, match="overflow"):
        green(1.0, AT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: mq.GreensFunction(mq.Diffusion(GRID, 1.0), 2),
            "1D AdvectionDiffusion, got Diffusion",
        ),
        (
            lambda: mq.GreensFunction(mq.AdvectionDiffusion(mq.Grid((2, 2)), 1.0, 1.0), 2),
            "got a 2D one",
        ),
        (
            lambda: mq.GreensFunction(
                mq.AdvectionDiffusion(GRID, 1.0, 1.0, mq.Dirichlet(0.0, "x-")), 2
            ),
            "Dirichlet conditions on",
        ),
        (lambda: mq.GreensFunction(rod(1.0), 2, [0.0, 0.6, 0.4, 1.0]), r"ascending, got 0\.4"),
        (lambda: mq.GreensFunction(rod(1.0), 2, [0.0, 0.5]), "must run from 0 to 1"),
        (
            lambda: mq.GreensFunction(rod(1.0), 2, points=3),
            "points must be an integer of at least 4",
        ),
        (lambda: mq.GreensFunction(rod(1.0), 2, np.linspace(0, 1, 10**6)), "Use fewer nodes"),
        (lambda: mq.GreensFunction(rod(1.0), 2, NODES, points=12)(1.0, [1.5]), "outside the grid"),
        (
            lambda: mq.GreensFunction(rod(1.0), 2, NODES, points=12).fine(1.0, AT, np.ones((2, 6))),
            "3 polynomials at the 6 nodes",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
