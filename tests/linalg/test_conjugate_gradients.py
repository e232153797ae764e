import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._linalg.conjugate_gradients import solve_symmetric

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
MATRIX = ROTATION @ np.diag(np.repeat([1.0, 3.0, 10.0, 40.0], 3)) @ ROTATION.T
LOAD = np.cos(np.arange(12.0))


@jax.jit(static_argnames=("limit", "tol"))
def solve(matrix, load, inverse=None, limit=50, tol=1e-12):
    inverse = jnp.eye(12) if inverse is None else inverse
    return solve_symmetric(lambda x: matrix @ x, lambda r: inverse @ r, load, tol, limit)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_it_takes_one_step_for_each_distinct_eigenvalue_at_any_scale(scale):
    values, convergence = solve(MATRIX, scale * LOAD)
    np.testing.assert_allclose(values / scale, np.linalg.solve(MATRIX, LOAD), rtol=1e-10)
    assert convergence.iterations == 4


def test_the_inverse_as_preconditioner_takes_one_step():
    assert solve(MATRIX, LOAD, np.linalg.inv(MATRIX))[1].iterations == 1


def test_a_zero_load_takes_no_step():
    values, convergence = solve(MATRIX, 0 * LOAD)
    assert not values.any()
    assert convergence.iterations == 0


def test_an_indefinite_matrix_gives_nan_and_spares_the_rest_of_its_batch():
    values, _ = jax.vmap(solve, (0, None))(np.stack([MATRIX - 5 * np.eye(12), MATRIX]), LOAD)
    assert np.isnan(values[0]).all()
    np.testing.assert_allclose(values[1], np.linalg.solve(MATRIX, LOAD), rtol=1e-10)


def test_a_tolerance_below_rounding_is_not_reported_as_met():
    values, convergence = solve(MATRIX, LOAD, tol=1e-25)
    assert np.isnan(values).all()
    assert convergence.residual > 1e-25


def test_a_failed_adjoint_solve_gives_nan():
    values, pull_back = jax.vjp(lambda load: solve(MATRIX, load, limit=2)[0], ROTATION[:, 0])
    assert np.isfinite(values).all()
    assert np.isnan(pull_back(LOAD)[0]).all()


def test_second_derivatives_are_those_of_a_dense_solve():
    def hessian(solver):
        return jax.jit(jax.hessian(lambda t: solver(MATRIX + t * np.eye(12), t * LOAD)[0] ** 2))(
            0.5
        )

    np.testing.assert_allclose(
        hessian(lambda *system: solve(*system)[0]), hessian(jnp.linalg.solve)
    )
