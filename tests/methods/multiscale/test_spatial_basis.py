"""The coarse space, on coefficients that are not random."""

import jax
import numpy as np
import pytest
from cases import COARSE, mixed_case
from reference import Reference, relative_error

import jaxmsuq as mq


@pytest.mark.parametrize(("dimension", "layers"), [(1, None), (1, 9), (2, None), (2, 9), (3, 9)])
def test_without_truncation_hats_wells_and_boundary_data_are_exact(dimension, layers):
    case = mixed_case(dimension)
    nodes = [(4, 8, 2)[:dimension], (5, 5, 3)[:dimension]]
    nodes = [tuple(np.minimum(node, case.grid.shape)) for node in nodes]
    points = [[axis[node] for axis in map(np.asarray, case.grid.nodes())] for node in nodes]
    rough = np.random.default_rng(3).normal(size=case.grid.node_shape)
    method = mq.Multiscale(COARSE[dimension], layers, sources=[mq.PointSources(points, 1), rough])
    source = case.linear_source() - 2 * rough

    u = mq.solve(case.problem(), [source, mq.PointSources(points, [0.7, -0.2])], method)

    load = case.reference.load(source)
    load[nodes[0]] += 0.7
    load[nodes[1]] -= 0.2
    np.testing.assert_allclose(u.mean, case.reference.solve(case.rock, load), atol=1e-8)
    assert u.unresolved < 1e-8


def test_the_localization_error_falls_exponentially_with_the_layers():
    grid = mq.Grid((70,), size=7.0)
    rock = np.exp(1.5 * np.random.default_rng(0).normal(size=grid.shape))
    fixed = np.full(grid.node_shape, np.nan)
    fixed[0], fixed[-1] = 1.0, 0.0
    reference = Reference(grid, fixed)
    exact = reference.solve(rock, reference.load(0.1))
    problem = mq.Diffusion(grid, rock, [mq.Dirichlet(1.0, "x-"), mq.Dirichlet(0.0, "x+")])
    errors = [
        reference.energy_error(rock, mq.solve(problem, 0.1, mq.Multiscale(12, k)).mean, exact)
        for k in (1, 3, 5)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert np.polyfit([1, 3, 5], np.log(errors), 1)[0] < -np.log(3)


@pytest.mark.parametrize("coarse", [1, 23])
def test_one_element_and_one_cell_an_element_work(coarse):
    case = mixed_case(1)
    u = mq.solve(case.problem(), case.linear_source(), mq.Multiscale(coarse, layers=1))
    exact = case.reference.solve(case.rock, case.reference.load(case.linear_source()))
    assert relative_error(u.mean, exact) < 1e-8


def test_wholly_inactive_elements_and_separate_regions_work():
    active = np.ones(23, bool)
    active[8:15] = False
    grid, rock = mq.Grid((23,), active=active), np.linspace(1, 3, 23)
    problem = mq.Diffusion(grid, np.where(active, rock, np.nan))
    reference = Reference(grid)
    exact = reference.solve(rock, reference.load(1.0))
    for layers in (None, 9):
        u = mq.solve(problem, 1.0, mq.Multiscale(5, layers))
        np.testing.assert_allclose(u.mean, exact, atol=1e-10)


def test_a_large_offset_in_the_boundary_data_is_reproduced():
    case = mixed_case(1)

    def solve(offset):
        boundary = [mq.Dirichlet(offset + 1, "x-"), mq.Robin(2.0, offset, "x+")]
        return mq.solve(mq.Diffusion(case.grid, case.rock, boundary), 1.0, mq.Multiscale(5, 1)).mean

    np.testing.assert_allclose(solve(1e6) - 1e6, solve(0.0), atol=1e-6)


@pytest.fixture(scope="module")
def rod_model():
    well = mq.PointSources([0.3], 1.0)
    return mq.prepare(mq.Diffusion(mq.Grid((200,)), 1.0), mq.Multiscale(8, sources=well))


def test_the_unresolved_share_is_the_distance_from_the_hats(rod_model):
    x, mass = np.linspace(0, 1, 201), Reference(mq.Grid((200,))).mass.toarray()
    hats, source = np.maximum(0, 1 - abs(8 * x[:, None] - np.arange(9))), np.sin(9 * x)
    rest = source - hats @ np.linalg.solve(hats.T @ mass @ hats, hats.T @ mass @ source)
    share = np.sqrt(rest @ mass @ rest / (source @ mass @ source))
    assert rod_model(source).unresolved == pytest.approx(share, rel=0.02)
    assert rod_model(0.0).unresolved == 0


@pytest.mark.parametrize(
    "source",
    [
        mq.PointSources([0.7], 1.0),
        lambda x: np.sin(60 * x),
        [mq.PointSources([0.3], 1.0), lambda x: 2 * np.sin(60 * x)],
    ],
    ids=["unlisted well", "short wave", "short wave beside a listed well"],
)
def test_an_unresolved_source_warns_with_the_remedies(rod_model, source):
    with pytest.warns(mq.AccuracyWarning, match=r"sources=.*more coarse elements"):
        assert rod_model(source).unresolved > 0.2


def test_under_jit_an_unresolved_source_is_reported_in_the_solution(rod_model):
    assert jax.jit(rod_model)(mq.PointSources([0.7], 1.0)).unresolved > 0.9


def test_a_source_that_leaks_into_tight_rock_warns_until_it_is_listed():
    x = np.linspace(0, 1, 24)
    rock, source = np.where(x[1:] > 0.75, 1e-6, 1.0), np.maximum(0.6 - x, 0) ** 2
    problem = mq.Diffusion(mq.Grid((23,)), rock)
    with pytest.warns(mq.AccuracyWarning, match="tight rock"):
        mq.solve(problem, source, mq.Multiscale(5))
    u, reference = (
        mq.solve(problem, source, mq.Multiscale(5, sources=source)),
        Reference(problem.grid),
    )
    assert relative_error(u.mean, reference.solve(rock, reference.load(source))) < 1e-4


def test_too_few_layers_for_the_contrast_warn():
    rock = np.where(np.random.default_rng(0).random((8, 8)) > 0.7, 1e6, 1.0)
    with pytest.warns(mq.AccuracyWarning, match=r"about \d\d% off.*more layers"):
        mq.prepare(mq.Diffusion(mq.Grid((8, 8)), rock), mq.Multiscale(4, layers=1))
