"""What is refused, and the error measures."""

import jax
import numpy as np
import pytest

import jaxmsuq as mq

GRID, KEY = mq.Grid((8, 8)), jax.random.key(0)
STACK = np.ones((4, 8, 8)) * np.array([1.0, 2.0, 4.0, 8.0])[:, None, None]
PROBLEM = mq.Diffusion(GRID, mq.Ensemble(STACK, [1, 1, 1, 5]))


def spoiled():
    stack = STACK.copy()
    stack[2, 5, 1] = 0.0
    return mq.Diffusion(GRID, mq.Ensemble(stack))


def huge():
    stack = jax.ShapeDtypeStruct((50, 400, 400, 400), float)
    grid, method = mq.Grid((400,) * 3), mq.ClusterMultiscale(40, 20, 10, KEY)
    jax.eval_shape(lambda stack: mq.prepare(mq.Diffusion(grid, mq.Ensemble(stack)), method), stack)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mq.Ensemble([STACK[0], STACK[1, 1:], STACK[2]]), r"realization 1 has \(7, 8\)"),
        (spoiled, r"realization 2"),
        (lambda: mq.Ensemble(STACK, [1, 2]), "each of the 4 realizations"),
        (lambda: mq.Ensemble(STACK, [1, -2, 1, 1]), "not negative"),
        (lambda: mq.Ensemble(STACK, np.zeros(4)), "not all be zero"),
        (lambda: mq.prepare(PROBLEM, mq.ClusterMultiscale(2, 5, 1, KEY)), "the 4 realizations"),
        (lambda: mq.prepare(PROBLEM, mq.ClusterMultiscale(9, 2, 1, KEY)), "none above the grid"),
        (lambda: mq.prepare(PROBLEM), "a method is needed. Use ClusterMultiscale"),
        (lambda: mq.prepare(PROBLEM, mq.Galerkin(1)), "Galerkin does not apply. Use Cluster"),
        (lambda: mq.prepare(PROBLEM, mq.Sampling(8, KEY)), "solves all 4 realizations"),
        (
            lambda: mq.prepare(mq.Diffusion(GRID, 1.0), mq.ClusterMultiscale(2, 1, 1, KEY)),
            "that is an Ensemble",
        ),
        (lambda: mq.AdvectionDiffusion(GRID, mq.Ensemble(STACK), 1.0), "coefficient of Diffusion"),
        (lambda: mq.ClusterMultiscale(2, 2, 1, KEY, labels=[0, 1, 2, 0]), "from 0 to 1"),
        (lambda: mq.ClusterMultiscale(2, 2, 1, KEY, "ensemble", iterations=1), "iterations needs"),
        (lambda: mq.solve(PROBLEM, mq.Ensemble(STACK[:3]), mq.Sampling()), "4 realizations, got 3"),
        (lambda: mq.solve(PROBLEM, 1.0, mq.Sampling())(4), "one of the 4 realizations"),
        (huge, "needs about .* GB.* fewer clusters"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_four_error_measures_of_a_scaled_field_have_a_closed_form():
    model, scales = mq.prepare(PROBLEM, mq.Sampling()), np.array([1.1, 1.0, 0.7, 1.2])
    ours, exact = (
        model(mq.Ensemble(s[:, None, None] * np.ones((8, 8)))) for s in (scales, scales**0)
    )
    sizes, expected = 1 / STACK[:, 0, 0], []
    for weights in (np.array([1, 1, 1, 5]), np.array([1, 0, 1, 0])):
        errors = (scales - 1) * sizes
        expected += [np.sqrt(weights @ errors**2 / (weights @ sizes**2))]
        expected += [abs(weights @ errors) / (weights @ sizes)]
    np.testing.assert_allclose(mq.ensemble_errors(GRID, ours, exact, [0, 2]), expected, rtol=1e-9)
