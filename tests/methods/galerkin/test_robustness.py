"""Transformations, units, failures and bad input, all on one rod so that they share programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import parabola, rod
from reference import relative_error

import jaxmsuq as mq

X = (np.arange(16) + 0.5) / 16
TERMS = np.stack([0.5 * np.cos(3 * X), 0.4 * np.sin(5 * X)])
NORMAL = [mq.Normal()] * 2
METHOD = mq.Galerkin(3, tol=1e-11)


def log_normal(strength=1.0, base=0.0):
    return rod(mq.LogAffine(base, strength * TERMS, NORMAL))


def spread(strength):
    return mq.solve(log_normal(strength), 1.0, METHOD).std.sum()


def test_first_and_second_derivatives_through_prepare_match_differences():
    both = jax.jit(lambda s: jax.jvp(jax.value_and_grad(spread), (s,), (1.0,)))
    (_, reverse), (forward, second) = both(1.0)
    (low, low_slope), (high, high_slope) = both(1 - 1e-4)[0], both(1 + 1e-4)[0]
    np.testing.assert_allclose([reverse, forward], (high - low) / 2e-4, rtol=1e-6)
    np.testing.assert_allclose(second, (high_slope - low_slope) / 2e-4, rtol=1e-6)


def test_gradients_are_proportional_to_the_cotangent():
    model = mq.prepare(log_normal(), METHOD)
    gradient = jax.jit(jax.grad(lambda source, scale: scale * model(source).std.sum()))
    for scale in (1e-30, 1e30):
        np.testing.assert_allclose(gradient(1.0, scale) / scale, spread(1.0), rtol=1e-9)


def test_a_permeability_of_1e_minus_15_works_as_well_as_one():
    unit, tiny = (mq.solve(log_normal(base=b), 1.0, METHOD) for b in (0.0, np.log(1e-15)))
    assert relative_error(1e-15 * tiny.stored, unit.stored) < 1e-10
    assert tiny.iterations == unit.iterations


def test_an_offset_in_the_boundary_data_costs_no_accuracy():
    def solve(offset):
        ends = [mq.Dirichlet(offset + 1, "x-"), mq.Dirichlet(offset, "x+")]
        problem = mq.Diffusion(mq.Grid((16,)), log_normal().coefficient, ends)
        return mq.solve(problem, method=mq.Galerkin(3)).stored[1:]

    assert relative_error(solve(1e8), solve(0.0)) < 1e-7


def test_constant_terms_take_one_iteration_at_any_variance():
    solution = mq.solve(rod(mq.LogAffine(0.0, np.ones((2, 16)), NORMAL)), 1.0, METHOD)
    assert solution.iterations == 1


def test_a_gamma_variable_gives_the_closed_form_mean():
    field = mq.LogAffine(0.0, np.full((1, 16), 0.2), [mq.Gamma(2.0)])
    assert (
        relative_error(mq.solve(rod(field), 1.0, mq.Galerkin(9)).mean, parabola() / 1.2**2) < 1e-9
    )


def test_running_out_of_iterations_raises_with_the_residual():
    with pytest.raises(mq.ConvergenceError, match=r"residual of \d.*after 2 .*max_iterations"):
        mq.solve(log_normal(), 1.0, mq.Galerkin(3, max_iterations=2))


def test_under_jit_and_vmap_a_coefficient_that_turns_negative_gives_nan():
    def solve(strength):
        return mq.solve(rod(mq.Affine(1.0, strength * TERMS, NORMAL)), 1.0, METHOD)

    solutions = jax.jit(jax.vmap(solve))(jnp.array([0.2, 0.7]))
    assert solutions.converged.tolist() == [True, False]
    assert np.isnan(solutions.mean).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda: mq.Affine(1.0, 0.7 * TERMS, NORMAL), "must be positive"),
        (lambda: mq.Parametric(lambda xi: 2.0 + X * xi[0], NORMAL), "must be positive"),
        (lambda: mq.LogAffine(0.0, np.ones((1, 16)), [mq.Gamma(2.0)]), "term 0 .* Gamma"),
    ],
)
def test_a_coefficient_without_a_sound_matrix_is_refused(field, message):
    problem = rod(field())
    with pytest.raises(ValueError, match=message):
        mq.prepare(problem, mq.Galerkin(9))


def test_a_system_too_large_for_memory_is_refused_with_a_smaller_order():
    problem = rod(mq.LogAffine(0.0, np.zeros((40, 16)), [mq.Normal()] * 40))
    with pytest.raises(MemoryError, match=r"10,272,278,170 polynomials.* GB.* order=\d"):
        mq.prepare(problem, mq.Galerkin(10))


@pytest.mark.parametrize(
    "bad",
    [
        {"order": -1},
        {"order": 2.5},
        {"order": [1, 2]},
        {"order": [[0, 0], [2, 0]]},
        {"order": mq.IndexSet.total_degree(3, 1)},
        {"tol": 0.0},
        {"max_iterations": 0},
        {"coefficient_order": -1},
        {"preconditioner": "jacobi"},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        mq.prepare(log_normal(), mq.Galerkin(**{"order": 2, **bad}))
