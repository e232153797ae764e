import jax
import numpy as np
import pytest

from jaxmsuq._fem.partition import Partition, prolong


@pytest.mark.parametrize("seed", range(6))
def test_tiles_cover_the_grid_and_hold_its_hats(seed):
    random, dimension = np.random.default_rng(seed), seed % 3 + 1
    shape = random.integers(1, 14, dimension)
    counts = tuple(random.integers(1, shape + 1).tolist())
    closed = tuple(map(tuple, (random.random((dimension, 2)) < 0.5).tolist()))
    partition = Partition(tuple(shape.tolist()), counts, closed)
    cells, coarse = random.normal(size=shape), random.normal(size=partition.node_shape)

    @jax.jit
    def pieces(cells, coarse):
        fine = prolong(partition.hats(), coarse)
        at_corners = coarse.ravel()[partition.nearby_nodes((0,) * dimension)[0]]
        tiles = partition.hat_tiles().reshape(partition.elements, -1, 2**dimension)
        joined = partition.join(tiles @ at_corners[..., None])[..., 0]
        return partition.cell_tiles(cells), fine, joined

    tiles, fine, joined = map(np.asarray, pieces(cells, coarse))
    np.testing.assert_array_equal(np.sort(tiles[tiles != 0]), np.sort(cells.ravel()))
    np.testing.assert_allclose(fine[np.ix_(*partition.edges)], coarse, atol=1e-14)
    np.testing.assert_allclose(joined, fine, atol=1e-13)
    assert all(np.ptp(np.diff(edges)) <= 1 for edges in partition.edges)
