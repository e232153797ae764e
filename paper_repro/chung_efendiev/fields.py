"""The permeability ensembles of the paper's two cases, on the unit square."""

import numpy as np
from jaxtyping import Float

Realizations = Float[np.ndarray, "realizations cells cells"]

CONTRASTS = (1e3, 1e4)
SHIFT = 0.02
"""How far each feature of case 1 moves along each axis, at most."""

_FREQUENCIES = ((7, 8, 9, 7), (13, 11, 11, 13), (12, 14, 15, 15))
_CHANNELS = ((0.5, 0.26, 0.35, 0.01), (0.45, 0.54, 0.3, 0.01), (0.55, 0.76, 0.33, 0.01))
"""The centre and the half widths of each."""
_INCLUSIONS = tuple(
    (x + 0.07 * (row % 2), y, 0.02, 0.02)
    for row, y in enumerate((0.14, 0.4, 0.65, 0.87))
    for x in (0.14, 0.36, 0.58, 0.8)
)


def moving_inclusions(cells: int, count: int, seed: int = 0) -> Realizations:
    """Case 1. Every channel and inclusion has its own shift and its own high permeability."""
    random, (x, y) = np.random.default_rng(seed), _centres(cells)
    fields, (low, high) = np.ones((count, cells, cells)), np.log(CONTRASTS)
    for centre_x, centre_y, width, height in _CHANNELS + _INCLUSIONS:
        shift_x, shift_y = random.uniform(-SHIFT, SHIFT, (2, count, 1, 1))
        value = np.exp(random.uniform(low, high, (count, 1, 1)))
        along = abs(x - centre_x - shift_x) < width
        across = abs(y - centre_y - shift_y) < max(height, 0.5 / cells)
        fields = np.where(along & across, value, fields)
    return fields


def oscillatory(cells: int, count: int, seed: int = 0) -> Realizations:
    """Case 2: equation (19)."""
    x, y = np.pi * _centres(cells)
    terms = [
        (2 + np.sin(p * x) * np.sin(q * y)) / (2 + np.sin(r * x) * np.sin(s * y))
        for p, q, r, s in _FREQUENCIES
    ]
    return np.exp(0.1 + np.tensordot(np.random.default_rng(seed).normal(size=(count, 3)), terms, 1))


def _centres(cells: int) -> Float[np.ndarray, "2 cells cells"]:
    return (np.indices((cells, cells)) + 0.5) / cells
