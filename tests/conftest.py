import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values, which is not part of the project."""
    folder = os.environ.get("JAXMSUQ_SHARED")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("JAXMSUQ_SHARED does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(autouse=True)
def _quick_compilation(request):
    """Small problems take longer to compile than to run, so only large ones are optimized."""
    jax.config.update("jax_disable_most_optimizations", "large" not in request.keywords)
