"""The pieces of the offline stage against closed forms and SciPy, and what local clusters gain."""

import itertools

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxmsuq as mq
from jaxmsuq._methods.cluster.distance import range_size
from jaxmsuq._methods.cluster.kmeans import STARTS, kmeans, nearest
from jaxmsuq._methods.cluster.layout import make_layout
from jaxmsuq._methods.cluster.spectral import lowest_modes

_kmeans = jax.jit(kmeans)


@pytest.mark.parametrize("seed", range(5))
def test_kmeans_finds_separate_groups_and_their_weighted_means(seed):
    random, groups = np.random.default_rng(seed), np.arange(30) % 3
    points = 10 * random.normal(size=(3, 4))[groups] + 0.1 * random.normal(size=(30, 4))
    weights = random.uniform(0.1, 1, 30)
    centres = np.asarray(_kmeans(points, weights, random.random((STARTS, 3))))
    means = [np.average(points[groups == k], 0, weights[groups == k]) for k in range(3)]
    np.testing.assert_allclose(
        centres[np.asarray(nearest(points, centres))], np.take(means, groups, 0)
    )


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_the_range_finder_stops_at_the_rank(rank):
    random = np.random.default_rng(rank)
    images = random.normal(size=(12, rank)) @ random.normal(size=(rank, 50))
    assert jax.jit(range_size)(images, 1e-3) == rank


def test_the_modes_are_the_lowest_of_the_generalized_eigenproblem():
    left, right = np.random.default_rng(0).normal(size=(2, 7, 9))
    energy, mass = left @ left.T, right @ right.T
    modes = np.asarray(lowest_modes(energy, mass, 3))
    quotients = [(v @ energy @ v) / (v @ mass @ v) for v in modes]
    np.testing.assert_allclose(quotients, scipy.linalg.eigvalsh(energy, mass)[:3], rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "counts"), [((11,), (3,)), ((9, 14), (4, 3)), ((5, 7, 3), (2, 3, 1))]
)
def test_the_hats_are_a_partition_of_unity(shape, counts):
    layout, nodes = make_layout(shape, counts), np.prod(np.add(shape, 1))
    total = np.bincount(np.ravel(layout.neighbourhoods.nodes), np.ravel(layout.hats))
    np.testing.assert_allclose(total[:nodes], 1.0)


def independent_quarters(cells):
    """Every choice of streaks along x or along y in each quarter: 16 realizations."""
    streaks = np.where(np.arange(cells) % 4 == 1, 100.0, 1.0) * np.ones((cells, 1))
    choices = np.array(list(itertools.product((0, 1), repeat=4))).reshape(16, 2, 2)
    return np.where(np.kron(choices, np.ones((cells // 2,) * 2)), streaks, streaks.T), choices


@pytest.mark.slow
def test_local_clusters_beat_random_labels_and_one_global_clustering():
    (stack, choices), grid, key = independent_quarters(48), mq.Grid((48, 48)), jax.random.key(0)
    problem, random = mq.Diffusion(grid, mq.Ensemble(stack)), np.random.default_rng(0)
    exact = mq.solve(problem, 1.0, mq.Sampling())

    def error(labels):
        model = mq.prepare(problem, mq.ClusterMultiscale(6, 4, 3, key, labels=labels))
        return float(mq.ensemble_errors(grid, model(1.0), exact).e1)

    # Four global clusters can tell apart the choices in two of the quarters, which is the best.
    local, whole = error(None), error(2 * choices[:, 0, 0] + choices[:, 1, 1])
    assert local < 0.8 * min(whole, error(random.integers(4, size=(16, 7, 7))))
