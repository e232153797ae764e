import tracemalloc
from contextlib import contextmanager

import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file of a temporary folder, and returns its path."""

    def write(name, contents):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return write


@pytest.fixture
def refused_cheaply():
    """Like `pytest.raises`, and Python and NumPy may not allocate more than 20 MB meanwhile."""

    @contextmanager
    def refused_cheaply(message, kind=ValueError):
        tracemalloc.start()
        try:
            with pytest.raises(kind, match=message):
                yield
            assert tracemalloc.get_traced_memory()[1] < 20e6
        finally:
            tracemalloc.stop()

    return refused_cheaply
