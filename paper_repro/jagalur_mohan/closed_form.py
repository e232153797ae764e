"""The exact solution for `f = 1` and its chaos coefficients, in NumPy alone."""

import itertools

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import legendre


def solution(
    velocities: Float[np.ndarray, "outcomes regions"],
    diffusivity: float,
    x: Float[np.ndarray, " points"],
) -> Float[np.ndarray, "outcomes points"]:
    """`u` with zero ends, for positive velocities in equal regions of (0, 1).

    In a region `u' = 1 / b + c exp(b (x - right) / k)`. It is continuous, which gives each `c` from
    the slope at `x = 1`, and that slope is the one for which `u(1) = 0`.
    """
    count, x = velocities.shape[1], np.append(x, 1.0)

    def integral(last_slope: float) -> np.ndarray:
        slope, total = np.full((len(velocities), 1), last_slope), np.zeros((1, len(x)))
        for region in reversed(range(count)):
            b, covered = velocities[:, [region]], np.clip(x - region / count, 0, 1 / count)
            here, left = (np.exp(b * (s - 1 / count) / diffusivity) for s in (covered, 0.0))
            total = total + covered / b + (slope - 1 / b) * diffusivity / b * (here - left)
            slope = 1 / b + (slope - 1 / b) * left
        return total

    level, tilted = integral(0.0), integral(-1 / diffusivity)
    return (level - (tilted - level) * level[:, -1:] / (tilted - level)[:, -1:])[:, :-1]


def gauss_rule(variables: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of a tensor rule on the unit cube."""
    nodes, weights = legendre.leggauss(points)
    places = np.array(list(itertools.product(range(points), repeat=variables)))
    return (nodes[places] + 1) / 2, (weights[places] / 2).prod(axis=1)


def polynomials(
    degrees: Int[np.ndarray, "polynomials variables"], xi: Float[np.ndarray, "outcomes variables"]
) -> Float[np.ndarray, "outcomes polynomials"]:
    """The orthonormal Legendre polynomials of the unit cube."""
    table = legendre.legvander(2 * xi - 1, degrees.max())
    factors = table[:, np.arange(xi.shape[1]), degrees] * np.sqrt(2 * degrees + 1)
    return factors.prod(axis=-1)
