"""Means and standard deviations from fine-grid solves, and the errors of others against them."""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.stats import qmc

import jaxmsuq as mq

Rule = tuple[Float[np.ndarray, "nodes variables"], Float[np.ndarray, " nodes"]]

_answer = jax.jit(lambda model, sources: jax.vmap(model)(sources).mean)


class Errors(NamedTuple):
    """Relative errors, one for each source."""

    mean_l2: np.ndarray
    mean_h1: np.ndarray
    std_l2: np.ndarray
    std_h1: np.ndarray


class Moments(NamedTuple):
    mean: Float[np.ndarray, "sources x y"]
    std: Float[np.ndarray, "sources x y"]

    def first(self) -> "Moments":
        """Those for the source of Figure 4."""
        return Moments(self.mean[:1], self.std[:1])

    def errors(self, exact: "Moments") -> Errors:
        pairs = itertools.product(zip(self, exact, strict=True), (_l2, _h1))
        return Errors(*(norm(ours - theirs) / norm(theirs) for (ours, theirs), norm in pairs))


def of_model(model: mq.Model, sources: np.ndarray) -> Moments:
    pairs = [(np.asarray(u.mean), np.asarray(u.std)) for u in map(model, sources)]
    return Moments(*map(np.array, zip(*pairs, strict=True)))


def on_rule(problem: mq.Diffusion, sources: np.ndarray, rule: Rule) -> Moments:
    """One factorization at each node serves all sources."""
    sums = np.zeros((2, *sources.shape))
    for xi, weight in zip(*rule, strict=True):
        model = mq.prepare(mq.Diffusion(problem.grid, problem.coefficient(xi)))
        values = np.asarray(_answer(model, sources))
        sums[0] += weight * values
        sums[1] += weight * values**2
    return Moments(sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0.0)))


def gauss(variables: int, points: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    rows = np.array(list(itertools.product(range(points), repeat=variables)))
    return (nodes[rows] + 1) / 2, (weights[rows] / 2).prod(axis=1)


def sobol(variables: int, samples: int) -> Rule:
    return qmc.Sobol(variables, rng=1).random(samples), np.full(samples, 1 / samples)


def squared_slopes(fields: np.ndarray) -> np.ndarray:
    """The integral of `|grad u|²` over each cell, for bilinear fields on the last two axes."""
    along_x, along_y = np.diff(fields, axis=-2), np.diff(fields, axis=-1)
    pairs = (along_x[..., 1:], along_x[..., :-1]), (along_y[..., 1:, :], along_y[..., :-1, :])
    return np.sum([(a * a + a * b + b * b) / 3 for a, b in pairs], axis=0)


def _l2(fields: np.ndarray) -> np.ndarray:
    return np.linalg.norm(fields, axis=(1, 2)) / (fields.shape[1] - 1)


def _h1(fields: np.ndarray) -> np.ndarray:
    return np.sqrt(_l2(fields) ** 2 + squared_slopes(fields).sum(axis=(1, 2)))
