"""Values as JSON, with their arrays set aside.

`None`, booleans, numbers and strings stand for themselves, and a JSON list is a tuple. Anything
else is an object whose first key says what it is.
"""

from typing import Any

import jax
import numpy as np

from ..._checks import is_concrete
from ..._problem.coefficients import Parametric
from .container import DTYPES
from .kinds import KINDS
from .records import field_names
from .tabulated import without_function
from .versions import Record

_PLAIN = (type(None), bool, int, float, str)


class Describer:
    """Describes a value, and collects each of its arrays once."""

    def __init__(self) -> None:
        self.arrays: list[Any] = []
        self._places: dict[int, int] = {}
        self._keys = {kind: key for key, kind in KINDS.items()}

    def describe(self, value: Any, where: str) -> Any:
        """`where` names the value in a message."""
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind in (tuple, list):
            items = [self.describe(item, f"{where}[{k}]") for k, item in enumerate(value)]
            return items if kind is tuple else {"list": items}
        if kind is dict and all(type(key) is str for key in value):
            return {"dict": {k: self.describe(v, f"{where}[{k!r}]") for k, v in value.items()}}
        if kind in (np.ndarray, np.memmap) or isinstance(value, jax.Array | np.generic):
            return self._array(value, where)
        if kind not in self._keys:
            raise ValueError(_refusal(value, where))
        value = without_function(value)
        fields = {n: self.describe(getattr(value, n), f"{where}.{n}") for n in field_names(kind)}
        return {"kind": self._keys[kind], "fields": fields}

    def _array(self, array: Any, where: str) -> dict[str, Any]:
        if not is_concrete(array):
            raise ValueError(f"{where} is being traced. Call save outside jit, vmap and grad")
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            data = self._array(jax.random.key_data(array), where)
            return {"key": data, "generator": str(jax.random.key_impl(array))}
        if array.dtype.name not in DTYPES:
            raise ValueError(f"{where} is an array of {array.dtype}, which cannot be stored")
        if id(array) not in self._places:
            self._places[id(array)] = len(self.arrays)
            self.arrays.append(array)
        tag = "numpy" if isinstance(array, np.ndarray) else "scalar"
        return {"jax" if isinstance(array, jax.Array) else tag: self._places[id(array)]}


def interpret(description: Any, arrays: list[Any]) -> Any:
    """The value, with records for its objects. Arrays move to the device in place in the list."""
    match description:
        case list(items):
            return tuple(interpret(item, arrays) for item in items)
        case {"list": list(items)}:
            return [interpret(item, arrays) for item in items]
        case {"dict": dict(items)}:
            return {key: interpret(item, arrays) for key, item in items.items()}
        case {"kind": str(kind), "fields": dict(fields)}:
            return Record(kind, interpret({"dict": fields}, arrays))
        case {"jax": int(place)}:
            if not isinstance(arrays[place], jax.Array):
                arrays[place] = jax.device_put(arrays[place])
            return arrays[place]
        case {"numpy": int(place)}:
            return arrays[place]
        case {"scalar": int(place)}:
            return arrays[place][()]
        case {"key": data, "generator": str(generator)}:
            return jax.random.wrap_key_data(interpret(data, arrays), impl=generator)
        case dict():
            raise ValueError(f"its description has the unknown entry {sorted(description)}")
    return description


def _refusal(value: Any, where: str) -> str:
    if isinstance(value, Parametric):
        return (
            f"{where} is a Parametric function that is still needed, and a stored file holds no "
            "code. Use Affine or LogAffine, or a Multiscale, Galerkin or Collocation model, which "
            "keep only its values. To keep the statistics of a solution, use export"
        )
    if callable(value) and not jax.tree_util.all_leaves([value]):
        return f"{where} is a {type(value).__name__}, which cannot be stored"
    if callable(value):
        return f"{where} is a function, and a stored file holds no code. Store its values instead"
    return (
        f"{where} is a {type(value).__name__}, which cannot be stored. Pass a model or a solution, "
        "or a tuple, list or dictionary by name of those, arrays and plain values"
    )
