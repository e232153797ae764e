"""Boundary conditions, as users state them."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from .._checks import as_floats, as_mask
from .fields import FieldLike

FACES = ("x-", "x+", "y-", "y+", "z-", "z+")


@final
class Dirichlet(eqx.Module):
    """Fix the solution: `u = value`.

    Args:
        value: A number, a function of the coordinates, a node array, or for one face an array
            over that face's nodes.
        on: A face (`"x-"`, `"x+"`, `"y-"`, ...), a tuple of faces, or a boolean node mask, such
            as wells or fixed heads. Where two conditions meet, the later one holds.
    """

    value: Any
    faces: tuple[str, ...] = eqx.field(static=True)
    mask: Bool[Array, "*nodes"] | None

    def __init__(self, value: FieldLike, on: str | Sequence[str] | ArrayLike) -> None:
        self.value = _as_data("value", value)
        self.faces, self.mask = faces_or_mask(on)


@final
class Neumann(eqx.Module):
    """Prescribe the inflow: `a du/dn = flux`, with `n` the outward normal.

    Args:
        flux: The flow into the domain per unit area, in any form that `Dirichlet` takes.
        on: A face or a tuple of faces.
    """

    flux: Any
    faces: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, flux: FieldLike, on: str | Sequence[str]) -> None:
        self.flux = _as_data("flux", flux)
        self.faces = _as_faces(on)


@final
class Robin(eqx.Module):
    """Exchange with the outside: `a du/dn = coefficient * (value - u)`.

    Args:
        coefficient: The conductance per unit area, zero or more. Each cell's face takes the
            average over its nodes.
        value: The solution outside. Both take any form that `Dirichlet` takes.
        on: A face or a tuple of faces.
    """

    coefficient: Any
    value: Any
    faces: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, coefficient: FieldLike, value: FieldLike, on: str | Sequence[str]) -> None:
        self.coefficient = _as_data("coefficient", coefficient)
        self.value = _as_data("value", value)
        self.faces = _as_faces(on)


Condition = Dirichlet | Neumann | Robin


def faces_or_mask(on: Any) -> tuple[tuple[str, ...], Bool[Array, "*nodes"] | None]:
    """Read an `on` argument that may be a node mask."""
    names = isinstance(on, str) or (
        isinstance(on, Sequence) and (not on or any(isinstance(item, str) for item in on))
    )
    return (_as_faces(on), None) if names or on is None else ((), as_mask("on", on))


def locate_face(face: str, dimension: int) -> tuple[int, int]:
    """The axis of a face, and its side: 0 for low and 1 for high."""
    if FACES.index(face) >= 2 * dimension:
        raise ValueError(
            f"on names the face {face!r}, but a {dimension}D grid has only {FACES[: 2 * dimension]}"
        )
    return divmod(FACES.index(face), 2)


def on_face(face: str, shape: tuple[int, ...]) -> np.ndarray:
    """True in the layer of an array of `shape` that is next to `face`. It broadcasts to `shape`."""
    axis, side = locate_face(face, len(shape))
    line = np.arange(shape[axis]) == side * (shape[axis] - 1)
    return line.reshape([-1 if a == axis else 1 for a in range(len(shape))])


def _as_faces(on: Any) -> tuple[str, ...]:
    faces = tuple(on) if isinstance(on, list | tuple) else (on,)
    if not faces or not all(isinstance(face, str) and face in FACES for face in faces):
        raise ValueError(f"on must be one of {FACES} or a tuple of them, got {on!r}")
    if len(set(faces)) < len(faces):
        raise ValueError(f"on names a face twice: {on!r}")
    return faces


def _as_data(name: str, value: FieldLike) -> Any:
    return value if callable(value) else as_floats(name, value)
