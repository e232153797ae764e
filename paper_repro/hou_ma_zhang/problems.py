"""The paper's coefficients and sources, on the unit square. Every variable is uniform on [0, 1]."""

import numpy as np
from jaxtyping import Float

import jaxmsuq as mq

CENTRES = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]])
"""Of the regions D_1 to D_4, whose sides are 1/4."""
_FREQUENCIES = [11.1, 10.2, 15.1, 15.4, 13.9, 16.1, 17.3, 11.3, 13.3, 18.1, 16.7, 18]
_AMPLITUDES = [1.81, 1.85, 1.90, 1.87, 1.82, 1.85, 1.89, 1.85, 1.82, 1.83, 1.84, 1.86]


def inclusion(cells: int) -> mq.Diffusion:
    """Equation (23)."""
    x, y = _centres(cells)
    return _affine(0.1, [_ratio(1.5, 31, x, y) * _region(0, x, y)])


def oscillatory(cells: int) -> mq.Diffusion:
    """Equation (65)."""
    x, y = _centres(cells)
    second = _ratio(1.4, 14, y, x, swapped=True)
    return _affine(0.1, [_ratio(1.6, 11, x - y, x - y), second, _ratio(1.5, 17, x - 0.5, y - 0.5)])


def oscillatory_in_one(cells: int) -> mq.Diffusion:
    """Equation (66)."""
    x, y = _centres(cells)
    return _affine(0.1, [_ratio(1.6, 14, x - y, x - y)])


def blocks(cells: int, terms: tuple[int, ...] = (0, 1, 2)) -> mq.Diffusion:
    """Equation (67), or some of its terms."""
    random, centres = np.random.default_rng(0), (np.arange(cells) + 0.5) / cells
    fields = [
        abs(random.normal(size=(count, count)))[np.ix_(*[(centres * count).astype(int)] * 2)]
        for count in (5, 9, 17)
    ]
    return _affine(0.5, [fields[term] for term in terms])


def four_inclusions(cells: int) -> mq.Diffusion:
    """Equation (68), with D_4 read as [5/8, 7/8]²."""
    x, y = _centres(cells)
    forms = [(x, y, False), (x, y, True), (x - y, x - y, False), (x - 0.5, x - y, True)]
    terms = [
        _ratio(amplitude, frequency, *forms[place // 3]) * _region(place // 3, x, y)
        for place, (amplitude, frequency) in enumerate(zip(_AMPLITUDES, _FREQUENCIES, strict=True))
    ]
    return _affine(0.2, terms)


def truncation(x: float, y: float) -> np.ndarray:
    """Section 5.3: degree 3 in the nearest region's variables, 1 in the next one's, else 0."""
    ranks = np.argsort(np.argsort(np.linalg.norm(CENTRES - (x, y), axis=1), kind="stable"))
    return np.repeat(np.array([3, 1, 0, 0])[ranks], 3)


def sources(cells: int, count: int) -> Float[np.ndarray, "sources x y"]:
    """The source of Figure 4, and then `count` random ones of its family."""
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
    waves = [(2.3, 0.2, 1.5, -0.3), *np.random.default_rng(0).uniform(0, [4, 1, 4, 1], (count, 4))]
    return np.array([np.sin(k * np.pi * x + p) * np.cos(m * np.pi * y + q) for k, p, m, q in waves])


def _centres(cells: int) -> list[np.ndarray]:
    return [np.asarray(axis) for axis in mq.Grid((cells, cells)).cell_centers()]


def _ratio(
    amplitude: float, frequency: float, above: np.ndarray, below: np.ndarray, swapped: bool = False
) -> np.ndarray:
    """`(2 + p sin) / (2 - p cos)`, or with the sine and the cosine swapped."""
    first, second = (np.cos, np.sin) if swapped else (np.sin, np.cos)
    angle = 2 * np.pi * frequency
    return (2 + amplitude * first(angle * above)) / (2 - amplitude * second(angle * below))


def _region(index: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.maximum(abs(x - CENTRES[index, 0]), abs(y - CENTRES[index, 1])) < 1 / 8


def _affine(base: float, terms: list[np.ndarray]) -> mq.Diffusion:
    field = mq.Affine(base, np.stack(terms), [mq.Uniform(0, 1)] * len(terms))
    return mq.Diffusion(mq.Grid(terms[0].shape), field)
