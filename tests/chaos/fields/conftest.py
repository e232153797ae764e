import jax
import pytest


@pytest.fixture(autouse=True)
def strict_and_quickly_compiled():
    """No implicit promotion. No optimized machine code either: making it takes most of the time."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield
    jax.config.update("jax_disable_most_optimizations", before)
