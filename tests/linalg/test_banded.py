import jax
import numpy as np
import pytest

from jaxmsuq._fem.partition import Partition
from jaxmsuq._linalg.banded import Band, BandedInverse, BandedMatrix


@pytest.mark.parametrize(
    ("counts", "layers"), [((300,), (2,)), ((6, 50), (1, 1)), ((3, 30, 2), (1, 0, 0))]
)
def test_products_and_solves_equal_dense_ones(counts, layers):
    random, partition = np.random.default_rng(0), Partition(counts, counts)
    nodes, _ = partition.nearby_nodes(layers)
    band = Band(partition.node_shape, tuple(2 * k + 1 for k in layers))
    assert band.blocks[0] >= 3
    roots = random.normal(size=(*nodes.shape, 2 * nodes.shape[1]))
    parts, dense = roots @ roots.mT, np.zeros((band.numbers.size,) * 2)
    np.add.at(dense, (nodes[:, :, None], nodes[:, None, :]), parts)
    values = random.normal(size=(*band.shape, 2))

    @jax.jit
    def both(parts, values):
        matrix = BandedMatrix(band, nodes, parts)
        return matrix(values).reshape(-1, 2), BandedInverse(matrix)(values).reshape(-1, 2)

    product, solution = both(parts, values)
    np.testing.assert_allclose(product, dense @ values.reshape(-1, 2), atol=1e-9)
    np.testing.assert_allclose(solution, np.linalg.solve(dense, values.reshape(-1, 2)), atol=1e-10)
