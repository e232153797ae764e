"""A few shapes for each element that hold the modes of all solutions there.

The online stage is bound by the memory that it reads, and this cuts that about tenfold. The shapes
come from a randomized range finder: random combinations of the modes of random sources are added,
a block at a time, until a fresh block is already held to the accuracy sought.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_BLOCK = 32
_STEADY = 1e-3

Tiles = Float[Array, "elements functions tile_nodes"]
Weigh = Callable[[int, np.ndarray], Float[Array, "#elements sources functions"]]
"""For a snapshot and columns of hat coordinates, the weights of its functions on each element."""


def find_shapes(
    snapshots: Sequence[Tiles],
    weigh: Weigh,
    coarse_nodes: tuple[int, ...],
    mixing: Float[Array, "modes snapshots"],
    accuracy: float,
) -> Float[Array, "elements shapes tile_nodes"]:
    """Orthonormal shapes that hold the mean and the fluctuation, each to a relative `accuracy`."""
    random, mixing = np.random.default_rng(0), np.asarray(mixing)  # type: ignore[assignment]
    elements, _, size = snapshots[0].shape
    means = np.arange(_BLOCK) < (_BLOCK // 4 if len(mixing) > 1 else _BLOCK)

    def draw() -> np.ndarray:
        hats = random.normal(size=(*coarse_nodes, _BLOCK))
        shares = np.where(
            means[:, None], mixing[0], random.normal(size=(_BLOCK, len(mixing) - 1)) @ mixing[1:]
        )
        block = jnp.zeros((elements, _BLOCK, size))
        for index, tiles in enumerate(snapshots):
            block = _accumulate(block, weigh(index, hats * shares[:, index]), tiles)
        return np.asarray(block)

    block = draw()
    scales = _scales(block, means)
    shapes, samples = np.zeros((elements, 0, size)), []
    while True:
        samples.append(block * scales)
        shapes, missed = _extend(shapes, samples[-1])
        if missed <= accuracy**2 or shapes.shape[1] == size:
            return jnp.asarray(_truncate(shapes, samples, accuracy))
        block = draw()


@jax.jit
def in_shapes(tiles: Tiles, shapes: Array) -> Float[Array, "elements functions shapes"]:
    """A snapshot's functions as combinations of the shapes."""
    return tiles @ shapes.mT


@partial(jax.jit, donate_argnums=0)
def _accumulate(block: Array, weights: Array, tiles: Tiles) -> Array:
    return block + jnp.broadcast_to(weights, (len(tiles), *weights.shape[1:])) @ tiles


def _scales(block: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Factors that give the samples of the mean, and those of the fluctuation, unit norm in all."""
    squares = np.einsum("esn,esn->s", block, block)
    mean = max(squares[means].sum(), np.finfo(float).tiny)
    fluctuation = max(squares[~means].sum(), _STEADY**2 * mean)
    return np.where(means, mean, fluctuation)[:, None] ** -0.5


def _extend(shapes: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, float]:
    """Orthonormal shapes that also span `block`, and the squared norm that they missed of it."""
    rest = block - (block @ shapes.mT) @ shapes
    missed = float(np.vdot(rest, rest))
    if shapes.shape[1] + _BLOCK >= shapes.shape[2]:
        return np.broadcast_to(
            np.eye(shapes.shape[2]), (len(shapes), *shapes.shape[2:] * 2)
        ), missed
    new = _orthonormal(rest)
    new = _orthonormal(new - (new @ shapes.mT) @ shapes, least=0.1)
    return np.concatenate([shapes, new], axis=1), missed


def _orthonormal(rows: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Orthonormal rows with the same span. Directions lost in rounding become rows of zeros."""
    squares, vectors = np.linalg.eigh(rows @ rows.mT)
    kept = squares > np.maximum(least, 1e-14 * squares[:, -1:])
    return (vectors * (kept / np.sqrt(np.where(kept, squares, 1.0)))[:, None]).mT @ rows


def _truncate(shapes: np.ndarray, samples: list[np.ndarray], accuracy: float) -> np.ndarray:
    """The fewest combinations of the shapes that hold the samples.

    The samples are fitted better than other solutions will be, so they get half the accuracy.
    """
    weights = np.concatenate([block @ shapes.mT for block in samples], axis=1)
    squares, vectors = np.linalg.eigh(weights.mT @ weights / len(samples))
    lost = np.cumsum(np.maximum(squares, 1e-16 * squares[:, -1:]).sum(axis=0))
    dropped = min(int(np.searchsorted(lost, (accuracy / 2) ** 2)), shapes.shape[1] - 1)
    return vectors[..., dropped:].mT @ shapes
