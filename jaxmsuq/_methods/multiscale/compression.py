"""A few shapes for each tile of the grid that hold the modes of all solutions there.

The online stage is bound by the memory that it reads, and this cuts that about tenfold. The shapes
come from a randomized range finder: random combinations of the modes of random sources are added,
a block at a time, until a fresh block is already held to the accuracy sought.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Array, Float

from ..._linalg.threads import map_on_host

_BLOCK = 24
_STEADY = 1e-6
"""The fluctuation is counted as at least this share of the mean."""

Tiles = Float[Array, "tiles tile_nodes functions"]
Weigh = Callable[[int, np.ndarray], Float[Array | np.ndarray, "#tiles functions sources"]]
"""For a snapshot and columns of hat coordinates, the weights of its functions on each tile."""


def find_shapes(
    snapshots: Sequence[Tiles],
    weigh: Weigh,
    coarse_nodes: tuple[int, ...],
    mixing: Float[np.ndarray, "modes snapshots"],
    accuracy: float,
) -> Float[np.ndarray, "tiles tile_nodes shapes"]:
    """Orthonormal shapes that hold the mean and the fluctuation, each to a relative `accuracy`."""
    random = np.random.default_rng(0)
    means = np.arange(_BLOCK) < (_BLOCK // 4 if len(mixing) > 1 else _BLOCK)

    def draw() -> np.ndarray:
        hats = random.normal(size=(*coarse_nodes, _BLOCK))
        fluctuations = random.normal(size=(_BLOCK, len(mixing) - 1)) @ mixing[1:]
        shares = np.where(means[:, None], mixing[0], fluctuations)
        weights = [weigh(index, hats * share) for index, share in enumerate(shares.T)]
        return _combine(snapshots, weights)

    return _range_of(draw, means, accuracy)


def in_shapes(
    snapshots: Sequence[Tiles], shapes: np.ndarray, mixing: np.ndarray | None = None
) -> Float[np.ndarray, "tiles snapshots shapes functions"]:
    """The snapshots, or their mixtures, as combinations of the shapes."""
    dtype = snapshots[0].dtype

    def reduce(across: np.ndarray, *parts: np.ndarray) -> tuple[np.ndarray]:
        reduced = np.stack([across @ part for part in parts], axis=1)
        if mixing is None:
            return (reduced,)
        mixed = mixing.astype(dtype) @ reduced.reshape(*reduced.shape[:2], -1)
        return (mixed.reshape(len(mixed), -1, *reduced.shape[2:]),)

    return map_on_host(reduce, shapes.mT.astype(dtype), *map(np.asarray, snapshots))[0]


def _range_of(draw: Callable[[], np.ndarray], means: np.ndarray, accuracy: float) -> np.ndarray:
    block = draw()
    scales, size = _scales(block, means), block.shape[1]
    shapes, samples = np.zeros((*block.shape[:2], 0)), []
    while True:
        samples.append(block * scales)
        shapes, missed = map_on_host(_extend, shapes, samples[-1])
        # The shapes now hold the block that tested them too, which gains more than this factor.
        if missed.sum() <= (2 * accuracy) ** 2 or shapes.shape[2] == size:
            break
        block = draw()
    squares, vectors = map_on_host(_principal_axes, shapes, *samples)
    # The samples are fitted better than other solutions will be, so they get half the accuracy.
    dropped = int(np.searchsorted(np.cumsum(squares.sum(axis=0)), (accuracy / 2) ** 2))
    return shapes @ vectors[..., min(dropped, shapes.shape[2] - 1) :]


def _combine(snapshots: Sequence[Tiles], weights: Sequence[Array | np.ndarray]) -> np.ndarray:
    """The sum of the snapshots times their weights."""
    count, dtype = len(snapshots), snapshots[0].dtype
    shape = (len(snapshots[0]), *weights[0].shape[1:])

    def combine(*parts: np.ndarray) -> tuple[np.ndarray]:
        return (functools.reduce(np.add, map(np.matmul, parts[:count], parts[count:])),)

    spread = [np.broadcast_to(np.asarray(weight, dtype), shape) for weight in weights]
    return map_on_host(combine, *map(np.asarray, snapshots), *spread)[0]


def _scales(block: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Factors that give the samples of the mean, and those of the fluctuation, unit norm in all."""
    squares = np.einsum("tns,tns->s", block, block, dtype=float)
    mean = max(squares[means].sum(), np.finfo(float).tiny ** 0.5)
    return np.where(means, mean, max(squares[~means].sum(), _STEADY**2 * mean)) ** -0.5


def _extend(shapes: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal shapes that also span `block`, and the squared norm that they missed of it."""
    tiles, size, count = shapes.shape
    rest = block - shapes @ (shapes.mT @ block)
    missed = np.einsum("tns,tns->t", rest, rest)
    if count + _BLOCK >= size:
        return np.broadcast_to(np.eye(size), (tiles, size, size)), missed
    new = _orthonormal(rest)
    new = _orthonormal(new - shapes @ (shapes.mT @ new), least=0.1)
    return np.concatenate([shapes, new], axis=2), missed


def _orthonormal(columns: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Orthonormal columns with the same span. Directions lost in rounding become zeros."""
    squares, vectors = np.linalg.eigh(columns.mT @ columns)
    kept = squares > np.maximum(least, 1e-14 * squares[:, -1:])
    return columns @ (vectors * (kept / np.sqrt(np.where(kept, squares, 1.0)))[:, None])


def _principal_axes(shapes: np.ndarray, *samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples' mean squares along orthogonal combinations of the shapes, smallest first."""
    weights = np.concatenate([shapes.mT @ block for block in samples], axis=2)
    squares, vectors = np.linalg.eigh(weights @ weights.mT / len(samples))
    return np.maximum(squares, 1e-16 * squares[:, -1:]), vectors
