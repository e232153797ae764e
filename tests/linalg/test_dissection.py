import jax
import numpy as np
import pytest

from jaxmsuq._linalg.dissection import factorize, solve_nodes
from jaxmsuq._linalg.dissection_plan import box_nodes, plan_dissection


def random_layout(seed):
    random = np.random.default_rng(seed)
    dimension = seed % 3 + 1
    shape = tuple(random.integers(1, (200, 24, 8)[dimension - 1], dimension).tolist())
    return shape, tuple(map(tuple, (random.random((dimension, 2)) < 0.5).tolist()))


def open_nodes(shape, closed):
    free = np.ones(np.add(shape, 1), bool)
    for axis, sides in enumerate(closed):
        for side, is_closed in enumerate(sides):
            free[(slice(None),) * axis + (-side,)] &= not is_closed
    return free


@pytest.mark.parametrize("seed", range(60))
def test_a_plan_eliminates_every_open_node_once(seed):
    shape, closed = random_layout(seed)
    plan = plan_dissection(shape, closed)
    times = np.zeros(np.add(plan.padded, 1), int)
    for level in plan.levels:
        nodes = level.origins[:, None] + level.front[:, : level.eliminated]
        np.add.at(times, tuple(np.moveaxis(nodes, -1, 0)), 1)
    np.testing.assert_array_equal(times, open_nodes(plan.padded, closed))


def test_the_corner_boxes_of_a_closed_cube_keep_only_their_inner_faces():
    (level,) = (x for x in plan_dissection((16,) * 3, ((True, True),) * 3).levels if x.boxes == 8)
    assert level.size - level.eliminated == 8**3 - 7**3


def test_padding_adds_at_most_a_fifth_to_an_axis():
    sides = ((True, True),) * 2
    padded = [plan_dissection((count, 2), sides).padded[0] / count for count in range(1, 130)]
    assert min(padded) == 1
    assert max(padded) <= 1.2


@pytest.mark.parametrize(
    ("shape", "closed"),
    [
        *map(random_layout, range(3)),
        ((16, 12), ((True, True), (False, False))),
        ((8, 2, 6), ((True, True), (True, True), (False, False))),
        ((1, 1), ((True, True), (False, False))),
        ((1, 5, 3), ((False, True), (False, False), (True, False))),
    ],
)
def test_solutions_equal_a_dense_solve(shape, closed):
    random, corners = np.random.default_rng(1), 2 ** len(shape)
    free = open_nodes(shape, closed).ravel()
    index = box_nodes(np.subtract(shape, 1))[:, None] + box_nodes((1,) * len(shape))
    nodes = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), np.add(shape, 1))
    roots = random.normal(size=(len(nodes), corners, corners)) * free[nodes][..., None]
    cells, matrix = roots @ roots.mT, np.zeros((free.size, free.size))
    np.add.at(matrix, (nodes[:, :, None], nodes[:, None, :]), cells)
    loads = random.normal(size=(free.size, 3)) * free[:, None]
    plan = plan_dissection(shape, closed)

    solve = jax.jit(lambda cells, loads: solve_nodes(factorize(plan, cells), loads))
    values = solve(cells.reshape(*shape, corners, corners), loads.reshape(*np.add(shape, 1), 3))

    exact = np.linalg.solve(matrix + np.diag(~free), loads)
    np.testing.assert_allclose(values.reshape(exact.shape), exact, atol=1e-9 * abs(exact).max())
