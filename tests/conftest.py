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
