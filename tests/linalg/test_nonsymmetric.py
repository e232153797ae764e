import jax
import numpy as np
import pytest

from jaxmsuq._linalg.inversion import invert
from jaxmsuq._linalg.minimal_residuals import solve_general

SIZE = 40


@pytest.mark.parametrize("size", [5, 20])
def test_inverses_pivot_past_a_zero_diagonal_and_pass_over_absent_unknowns(size):
    matrices = np.random.default_rng(size).normal(size=(2, 3, size, size)) * (1 - np.eye(size))
    matrices[0, 0, 2], matrices[0, 0, :, 2] = 0.0, 0.0
    inverses = jax.jit(jax.vmap(invert))(matrices)
    matrices[0, 0, 2, 2] = 1.0
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), rtol=1e-9, atol=1e-11)


@jax.jit
def solve_both_ways(matrix, guess, load, cotangent):
    def solve(load):
        preconditioners = (lambda r: guess @ r, lambda r: guess.T @ r)
        return solve_general(lambda x: matrix @ x, preconditioners, load, 1e-12, 200, restart=6)

    values, pull_back, convergence = jax.vjp(solve, load, has_aux=True)
    return values, pull_back(cotangent)[0], convergence


@pytest.mark.parametrize("seed", range(10))
def test_restarted_gmres_and_its_adjoint_match_dense_solves_in_any_units(seed):
    random = np.random.default_rng(seed)
    diagonal = random.uniform(1, 100, SIZE)
    matrix = diagonal[:, None] * (np.eye(SIZE) + 0.08 * random.normal(size=(SIZE, SIZE)))
    load, cotangent = random.normal(size=(2, SIZE)) * 10.0 ** random.integers(-30, 30, (2, 1))
    values, adjoint, convergence = solve_both_ways(matrix, np.diag(1 / diagonal), load, cotangent)
    np.testing.assert_allclose(values, np.linalg.solve(matrix, load), rtol=1e-7)
    np.testing.assert_allclose(adjoint, np.linalg.solve(matrix.T, cotangent), rtol=1e-7)
    assert 6 < convergence.iterations < 100


def test_a_stagnating_iteration_gives_nan_in_the_adjoint_too_and_a_zero_load_gives_zero():
    identity = np.eye(SIZE)
    shift = np.roll(identity, 1, axis=0)
    values, adjoint, convergence = solve_both_ways(shift, identity, identity[0], identity[1])
    assert np.isnan([values, adjoint]).all()
    assert (convergence.iterations, convergence.residual) == (6, 1)
    values, adjoint, _ = solve_both_ways(shift, identity, np.zeros(SIZE), identity[1])
    assert not values.any()
    assert np.isnan(adjoint).all()
