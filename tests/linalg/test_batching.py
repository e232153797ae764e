import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._linalg.batching import BATCH_FLOATS, fold, map_in_batches


@pytest.mark.parametrize("size", [1, 3, 7, 50])
def test_results_do_not_depend_on_the_batch_size(size):
    items = np.arange(21.0).reshape(7, 3)
    mapped = map_in_batches(
        lambda row: {"sum": row.sum(), "row": 2 * row}, items, BATCH_FLOATS / size
    )
    np.testing.assert_array_equal(mapped["sum"], items.sum(axis=1))
    np.testing.assert_array_equal(mapped["row"], 2 * items)


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["value", "gradient"])
def test_memory_stays_flat_as_items_are_added(transform):
    def total(items):
        def heavy(x):
            matrix = jnp.sin(x * jnp.arange(250_000.0)).reshape(500, 500)
            return jnp.tanh(matrix @ matrix).sum()

        return map_in_batches(heavy, items, BATCH_FLOATS / 2).sum()

    def scratch(count):
        compiled = jax.jit(transform(total)).lower(jnp.ones(count)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(400) < 1.1 * scratch(8)


def add_power(total, shared, item):
    scale, power = shared
    return total + scale * item**power


def test_a_fold_gives_the_same_eagerly_and_under_grad():
    def run(scale):
        return fold(add_power, jnp.zeros(()), (scale, 2), jnp.arange(4.0), "Adding")

    assert run(jnp.asarray(3.0)) == 42
    assert jax.value_and_grad(run)(3.0) == (42, 14)
