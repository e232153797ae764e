"""Steps of an offline stage whose results can outlive the process.

A step is known by its inputs alone, so a result is never taken for that of another problem. Outside
`recording`, steps are simply computed.
"""

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Protocol

import equinox as eqx
import jax
import numpy as np


class Journal(Protocol):
    """Lists of arrays by key."""

    def read(self, key: str) -> list[Any] | None: ...

    def write(self, key: str, arrays: list[Any]) -> None: ...


_JOURNAL: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextlib.contextmanager
def recording(journal: Journal) -> Iterator[None]:
    token = _JOURNAL.set(journal)
    try:
        yield
    finally:
        _JOURNAL.reset(token)


class Entry:
    """The place of one step in the journal, if there is one."""

    def __init__(self, *inputs: Any) -> None:
        self._journal = _JOURNAL.get()
        self.key = "" if self._journal is None else _digest(inputs)

    def read(self, like: Any) -> Any | None:
        """What was written, in the structure of the pytree `like`."""
        arrays = None if self._journal is None else self._journal.read(self.key)
        return None if arrays is None else jax.tree.unflatten(jax.tree.structure(like), arrays)

    def write(self, result: Any) -> None:
        if self._journal is not None:
            self._journal.write(self.key, jax.tree.leaves(result))


def remembered(inputs: Any, compute: Callable[[], Any], like: Any) -> Any:
    """`compute()`, which depends on `inputs` alone and gives a pytree structured as `like`."""
    entry = Entry(inputs)
    if (result := entry.read(like)) is None:
        entry.write(result := compute())
    return result


def _digest(inputs: Any) -> str:
    leaves, structure = jax.tree.flatten(inputs)
    digest, words = hashlib.sha256(), [str(structure)]
    for leaf in leaves:
        if eqx.is_array(leaf):
            keyed = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(leaf) if keyed else leaf).tobytes())
            words.append(f"{leaf.dtype}{leaf.shape}")
        else:
            words.append(f"{getattr(leaf, '__module__', '')} {leaf!r}")
    digest.update(re.sub(r" at 0x[0-9a-fA-F]+", "", "\n".join(words)).encode())
    return digest.hexdigest()
