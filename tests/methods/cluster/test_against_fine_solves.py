"""Both couplings against an independent solver, with masks, wells and every kind of condition."""

import dataclasses

import jax
import numpy as np
import pytest
from cases import COARSE, mixed_case
from reference import moments, relative_error

import jaxmsuq as mq

KEY, COUNT = jax.random.key(0), 6
WEIGHTS = np.array([3.0, 1, 0, 2, 1, 1]) / 8
CASES = {dimension: mixed_case(dimension) for dimension in (1, 2, 3)}
PLATE = CASES[2]


def fields(case, seed=0):
    xi = np.random.default_rng(seed).normal(size=(COUNT, 3))
    return case.rock**0.5 * np.exp(2 * np.tensordot(xi, case.terms(3), 1))


def prepare(case, realizations=None, clusters=2, modes=3, **options):
    ensemble = mq.Ensemble(fields(case) if realizations is None else realizations, WEIGHTS)
    method = mq.ClusterMultiscale(COARSE[case.grid.dimension], clusters, modes, KEY, **options)
    return mq.prepare(case.problem(ensemble), method)


def exact(case, sources, realizations=None):
    realizations = fields(case) if realizations is None else realizations
    pairs = zip(realizations, np.broadcast_to(sources, (COUNT, *case.grid.node_shape)), strict=True)
    return np.stack([case.reference.solve(a, case.reference.load(f)) for a, f in pairs])


def energy_errors(case, u, truth):
    rows = zip(fields(case), u.values, truth, strict=True)
    return np.array([case.reference.energy_error(*row) for row in rows])


@pytest.fixture(scope="module")
def model():
    return prepare(PLATE)


def test_sampling_solves_every_realization_with_its_own_source_and_weight():
    sources = np.multiply.outer(np.arange(COUNT) - 2.0, PLATE.linear_source())
    problem = PLATE.problem(mq.Ensemble(fields(PLATE), 8 * WEIGHTS))
    u, truth = mq.solve(problem, mq.Ensemble(sources), mq.Sampling()), exact(PLATE, sources)
    np.testing.assert_allclose(u(np.arange(COUNT)), truth, atol=1e-11)
    np.testing.assert_allclose([u.mean, u.std], moments(truth, WEIGHTS), atol=1e-11)
    order = [k for k in np.argsort(truth[:, 5, 7]) if WEIGHTS[k]]
    middle = WEIGHTS[order[:2]].sum() + WEIGHTS[order[2]] / 2  # Of the third value's probability.
    assert u.quantile(middle)[5, 7] == pytest.approx(truth[order[2], 5, 7])
    np.testing.assert_allclose(u.exceedance(1.1), np.tensordot(WEIGHTS, truth > 1.1, 1))


def functions_of(model, index):
    """The offline basis of one realization, as rows of nodal values."""
    space, shape = model._members[index].space, (model.layout.count, model.basis.modes.shape[3])
    return np.asarray(jax.vmap(space.prolong)(np.eye(np.prod(shape)).reshape(-1, *shape)))


def residual_of(case, cells, values, source):
    reference = case.reference
    matrix = reference.stiffness(cells) + reference.exchange
    residual = reference.load(source).ravel() + reference.natural - matrix @ np.ravel(values)
    return residual * reference.free


def test_each_realization_is_the_galerkin_solution_in_its_clusters_functions(model):
    u, reference = model(PLATE.linear_source()), PLATE.reference
    for index in (0, 4):
        rows = functions_of(model, index)
        residual = residual_of(PLATE, fields(PLATE)[index], u(index), PLATE.linear_source())
        assert abs(rows @ residual).max() < 1e-8 * (abs(rows) @ abs(residual)).max()
        held = ~reference.free
        np.testing.assert_allclose(np.ravel(u(index))[held], reference.values[held], atol=1e-14)
    assert 1e-4 < relative_error(u.values, exact(PLATE, PLATE.linear_source())) < 0.1


def test_a_realization_that_was_not_seen_is_assigned_and_solved(model):
    np.testing.assert_array_equal(model.assign(fields(PLATE)[::-1]).labels, model.labels[::-1])
    new = fields(PLATE, seed=1)
    u = model.assign(new)(PLATE.linear_source())
    assert relative_error(u.values, exact(PLATE, PLATE.linear_source(), new)) < 0.1


def test_permeabilities_of_any_unit_give_the_same_clusters_and_pressures(model):
    def solve(unit):
        boundary = [*PLATE.boundary[:2], mq.Robin(1.5 * unit, 2.0, "x+")]
        boundary += [mq.Neumann(unit * np.asarray(PLATE.boundary[3].flux), "y+")]
        ensemble = mq.Ensemble(unit * fields(PLATE), WEIGHTS)
        problem = mq.Diffusion(PLATE.grid, ensemble, boundary, PLATE.anisotropy)
        return mq.prepare(problem, mq.ClusterMultiscale(COARSE[2], 2, 3, KEY))

    tiny, source = solve(1e-15), PLATE.linear_source()
    np.testing.assert_array_equal(tiny.labels, model.labels)
    np.testing.assert_allclose(tiny(1e-15 * source).values, model(source).values, atol=1e-7)


def test_identical_realizations_leave_clusters_empty_and_have_no_spread():
    same = np.broadcast_to(PLATE.rock, (COUNT, *PLATE.grid.shape))
    model = prepare(PLATE, same)
    u = model(PLATE.linear_source())
    assert np.ptp(model.labels, axis=0).max() == 0
    assert np.all(u.std == 0)
    assert relative_error(u.values, exact(PLATE, PLATE.linear_source(), same)) < 0.1


def test_wholly_inactive_neighbourhoods_hold_zero():
    active = np.ones(PLATE.grid.shape, bool)
    active[13:, 8:] = False
    grid = dataclasses.replace(PLATE.grid, active=active)
    stack = np.where(active, fields(PLATE), np.nan)
    problem = mq.Diffusion(grid, mq.Ensemble(stack, WEIGHTS), PLATE.boundary, PLATE.anisotropy)
    source = PLATE.linear_source()
    u = mq.solve(problem, source, mq.ClusterMultiscale(COARSE[2], 2, 3, KEY))
    assert np.all(u.values[:, 14:, 9:] == 0)
    assert mq.ensemble_errors(grid, u, mq.solve(problem, source, mq.Sampling())).e1 < 0.1


@pytest.mark.slow
def test_the_ensemble_coupling_is_galerkin_over_all_realizations_and_less_accurate():
    labels, source = np.arange(COUNT) % 2, PLATE.linear_source()
    joint, apart = (prepare(PLATE, coupling=c, labels=labels) for c in ("ensemble", "realization"))
    u, truth = joint(source), exact(PLATE, source)
    residuals = [residual_of(PLATE, a, u(k), source) for k, a in enumerate(fields(PLATE))]
    for cluster in (0, 1):
        rows, total = functions_of(joint, cluster), (WEIGHTS * (labels == cluster)) @ residuals
        assert abs(rows @ total).max() < 1e-8 * (abs(rows) @ abs(total)).max()
    assert np.all(energy_errors(PLATE, apart(source), truth) < energy_errors(PLATE, u, truth))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "options"),
    [
        (1, {"enrichments": 25, "coupling": "ensemble", "modes": 1}),
        (2, {"enrichments": 10}),
        (3, {"iterations": 60}),
    ],
    ids=["1D ensemble", "2D enrichment", "3D iterations, randomized"],
)
def test_online_work_reaches_the_fine_solutions_for_sources_that_vary(dimension, options):
    case = CASES[dimension]
    sources = np.multiply.outer(1.0 + np.arange(COUNT), case.linear_source())
    u, counted = prepare(case, tol=1e-9, **options)(mq.Ensemble(sources)), WEIGHTS > 0
    limit = 1e-2 if dimension == 1 else 1e-5
    assert energy_errors(case, u, exact(case, sources))[counted].max() < limit


@pytest.mark.slow
def test_enrichment_goes_only_where_a_residual_is():
    grid, rates = mq.Grid((24, 24)), np.array([0.0, 1.0, 0.0])
    stack = np.exp(np.random.default_rng(0).normal(size=(3, 24, 24)) / 10)
    well = np.zeros(grid.node_shape)
    well[3, 3] = 1.0
    method = mq.ClusterMultiscale(6, 1, 4, KEY, enrichments=1, tol=0.1)
    u = mq.solve(
        mq.Diffusion(grid, mq.Ensemble(stack)), mq.Ensemble(np.multiply.outer(rates, well)), method
    )
    assert u.enriched[0] == u.enriched[2] == 0 < u.enriched[1] < 0.6 * 7**2


def test_observed_flows_balance_the_wells_once_the_residual_is_gone():
    case = CASES[1]
    ensemble = mq.Ensemble(fields(case))
    problem = mq.Diffusion(case.grid, ensemble, [mq.Dirichlet(0.0, ("x-", "x+"))])
    model = mq.prepare(problem, mq.ClusterMultiscale(5, 1, 2, KEY, iterations=50, tol=1e-12))
    wells = mq.PointSources([-0.3, 0.4], [2.0, 0.5])
    np.testing.assert_allclose(model.observe(mq.Flux(("x-", "x+")))(wells).values, 2.5, rtol=1e-8)
