import gc
import os
from pathlib import Path

import jax
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS)
from threadpoolctl import threadpool_limits

jax.config.update("jax_enable_x64", True)
threadpool_limits(1, "blas")  # Spinning BLAS threads would slow the other test process.
if jax.__version_info__ < (0, 11):  # Its older kernel emitters compile a third faster.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
gc.set_threshold(200_000)  # Tracing makes millions of objects that stay alive.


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


@pytest.fixture(autouse=True)
def _room_for_programs():
    """Each compiled kernel takes memory maps, of which Linux allows a process 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()
