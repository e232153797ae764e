"""Argument checks shared by every layer.

Shapes are always checked. Values are checked when they are concrete; a traced value cannot raise,
so the code that uses it must turn a bad one into NaN.
"""

import numbers
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


def require_x64() -> None:
    """Raise unless JAX computes in float64."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "jaxmsuq needs float64. Add this line before any array is made:\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


def is_concrete(*trees: Any) -> bool:
    """Whether no leaf is being traced by a JAX transformation."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def shown(value: object) -> str:
    """A value for a message: itself if that is short, and otherwise its type."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def as_floats(name: str, value: Any) -> Array:
    """`value` as a float64 array, which stays concrete inside `jit` if it was."""
    require_x64()
    if isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type:
        return value
    try:
        array = np.asarray(value) if is_concrete(value) else jnp.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if not (array.dtype.kind in "biuf" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise ValueError(f"{name} must be a real number or an array of them, got {value!r}")
    with jax.ensure_compile_time_eval():  # Unlike `jnp.asarray`, this compiles nothing.
        return jax.device_put(array.astype(np.float64))


def as_finite(name: str, value: Any) -> Array:
    """Like `as_floats`, and NaN or infinity is an error."""
    array = as_floats(name, value)
    if is_concrete(array):
        refuse_where(~np.isfinite(np.asarray(array)), array, f"{name} must be finite")
    return array


def as_count(name: str, value: Any, least: int = 1) -> int:
    """`value` as a Python integer of at least `least`."""
    try:
        count = operator.index(value)
    except TypeError:
        count = None
    if count is None or isinstance(value, bool) or count < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return count


def as_count_or_counts(name: str, value: Any) -> int | tuple[int, ...]:
    """`value` as one positive integer, or a tuple of them."""
    if isinstance(value, list | tuple) or np.ndim(value):
        return tuple(as_count(f"each entry of {name}", entry) for entry in value)
    return as_count(name, value)


def as_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """`value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}, got {value!r}")
    return value


def as_key(name: str, value: Any) -> Array:
    """`value` as one JAX key. A raw key of the older kind is accepted too."""
    if isinstance(value, jax.Array) and (value.dtype, value.shape) == (np.uint32, (2,)):
        return jax.random.wrap_key_data(value)
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    if not is_key or value.ndim:
        raise ValueError(f"{name} must be one JAX key, such as jax.random.key(0), got {value!r}")
    return value


def as_tolerance(name: str, value: Any) -> float:
    """`value` as a relative accuracy."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, got {value!r}")
    return float(value)


def as_mask(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """`value` as a boolean array, of `shape` if one is given."""
    with jax.ensure_compile_time_eval():
        mask = jnp.asarray(value)
    if mask.dtype != bool:
        raise ValueError(f"{name} must be a boolean mask, got an array of {mask.dtype}")
    if shape is not None and mask.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {mask.shape}")
    return mask


def refuse_where(
    bad: ArrayLike, values: ArrayLike, claim: str, place: str = "index", advice: str = ""
) -> None:
    """Raise `ValueError` with `claim` and the first offending entry, if there is one."""
    bad = np.asarray(bad)
    if not bad.any():
        return
    first = tuple(int(i) for i in np.argwhere(bad)[0])
    message = f"{claim}, got {np.broadcast_to(np.asarray(values), bad.shape)[first]:g}"
    if bad.ndim:
        message += f" at {place} {first}"
    if (others := int(bad.sum()) - 1) > 0:
        message += f" and at {others} more"
    raise ValueError(message + advice)


def runs_eagerly(*trees: Any) -> bool:
    """Whether results computed from `trees` will be concrete. Inside `jit` none is."""
    return is_concrete(trees, jnp.add(0, 0))
