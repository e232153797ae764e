"""How many basis functions the leading modes need along each axis."""

import heapq
import math

import numpy as np

# By dimension: the degrees added to a wavenumber k, as a multiple of k^(1/3) and a constant.
_MARGINS = {1: (5.0, 12.0), 2: (2.5, 7.0), 3: (1.0, 3.5)}
# By dimension: the factor by which a doubtful ratio of correlation lengths may be wrong.
_DOUBT = {1: 1.0, 2: 3.0, 3: 1.5}


def default_sizes(modes: int, lengths: np.ndarray, doubtful: bool) -> tuple[int, ...]:
    """Legendre sizes for correlation `lengths`, given as shares of the box. Only ratios matter.

    The modes resemble products of waves, in the order of `sum((length_k * half_waves_k)²)`.
    Polynomials resolve `m` half waves from degree `pi m / 2` on, and then converge very fast.
    """
    dimension = len(lengths)
    factor, constant = _MARGINS[dimension]
    sizes = []
    for axis in range(dimension):
        assumed = np.round(lengths / lengths.min(), 9)
        assumed[axis] /= _DOUBT[dimension] if doubtful else 1.0
        wavenumber = math.pi / 2 * _most_half_waves(modes, assumed)[axis]
        sizes.append(_even(wavenumber + factor * wavenumber ** (1 / 3) + constant))
    return tuple(sizes)


def enlarged(sizes: tuple[int, ...], factors: np.ndarray) -> tuple[int, ...]:
    """`sizes` times `factors`, rounded up to even numbers."""
    return tuple(_even(size * factor) for size, factor in zip(sizes, factors, strict=True))


def _even(size: float) -> int:
    return 2 * math.ceil(size / 2)


def _most_half_waves(modes: int, lengths: np.ndarray) -> np.ndarray:
    """The most half waves along each axis among the first `modes` products and their equals.

    Mode `m` of an axis has between `m` and `m + 1` half waves, so its level is taken as
    `(m + 1/2)²`, less that of mode 0.
    """
    squares = (lengths**2).tolist()
    first = (0,) * len(lengths)
    queue, seen, last = [(0.0, first)], {first}, math.inf
    taken: list[tuple[int, ...]] = []
    while queue[0][0] <= last:
        level, waves = heapq.heappop(queue)
        taken.append(waves)
        if len(taken) == modes:
            last = level * (1 + 1e-9)
        for axis, count in enumerate(waves):
            following = (*waves[:axis], count + 1, *waves[axis + 1 :])
            if following not in seen:
                seen.add(following)
                heapq.heappush(queue, (level + 2 * (count + 1) * squares[axis], following))
    return np.max(taken, axis=0) + 1
