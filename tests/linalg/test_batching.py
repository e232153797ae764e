import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsuq._linalg.batching import BATCH_FLOATS, map_in_batches
from jaxmsuq._linalg.loops import fold
from jaxmsuq._linalg.threads import map_ahead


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


def scaled_power(shared, item):
    scale, power = shared
    return scale * item**power


def test_a_fold_gives_the_same_eagerly_and_under_grad():
    def run(scale):
        return fold(scaled_power, jnp.add, jnp.zeros(()), (scale, 2), jnp.arange(4.0), 1, "Adding")

    assert run(jnp.asarray(3.0)) == 42
    assert jax.value_and_grad(run)(3.0) == (42, 14)


def test_steps_that_run_ahead_keep_their_order_and_their_errors():
    def step(item):
        time.sleep(0.02 * (item % 2))
        return 6 // item

    assert list(map_ahead(step, [6, 3, 2, 1, -1], 1)) == [1, 2, 3, 6, -6]
    with pytest.raises(ZeroDivisionError):
        list(map_ahead(step, [1, 2, 0, 3], 1))


def test_steps_too_large_to_run_side_by_side_stay_on_the_calling_thread():
    threads = set(map_ahead(lambda _: threading.get_ident(), range(5), 1e15))
    assert threads == {threading.get_ident()}
