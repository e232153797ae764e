"""Many variables that each act on a small part of the grid."""

import functools

import jax
import numpy as np
import pytest
from cases import rod, rod_solutions
from reference import Reference, gauss_rule, moments, relative_error
from scipy.stats import qmc

import jaxmsuq as mq
from jaxmsuq._methods.multiscale.local_randomness import stale_elements
from jaxmsuq._methods.multiscale.sparse_rule import sparse_rule

CELLS = 64


def segments(count, cells=CELLS):
    return 1.0 * (np.arange(cells) * count // cells == np.arange(count)[:, None])


def striped_rod(count=16, base=1.0, cells=CELLS):
    return rod(mq.Affine(base, segments(count, cells), [mq.Uniform(0, 1)] * count), cells)


@functools.cache
def exact_moments(base):
    outcomes = qmc.Sobol(16, rng=1).random(2**14)
    values = rod_solutions(base + outcomes @ segments(16))
    return outcomes[:64], values[:64], values.mean(axis=0), values.std(axis=0)


@pytest.mark.parametrize("layers", [None, 4])
def test_a_fixed_order_joins_only_neighbours_and_is_accurate(layers):
    u = mq.solve(striped_rod(), 1.0, mq.Multiscale(16, layers, order=2))
    pairs = [np.flatnonzero(row) for row in u.indices if np.count_nonzero(row) == 2]
    assert sorted(map(tuple, pairs)) == [(m, m + 1) for m in range(15)]
    *_, mean, std = exact_moments(1.0)
    assert relative_error(u.mean, mean) < 1e-3
    assert relative_error(u.std, std) < 1e-2


def test_tol_is_met_for_single_outcomes():
    outcomes, values, _, std = exact_moments(1.0)
    u = mq.solve(striped_rod(), 1.0, mq.Multiscale(16, tol=1e-2))
    misses = np.sqrt(((jax.vmap(u)(outcomes) - values) ** 2).mean(axis=0))
    assert 1e-3 < np.linalg.norm(misses) / np.linalg.norm(3 * std) < 1.5e-2


def test_a_tol_out_of_reach_warns_with_the_error_reached():
    with pytest.warns(mq.AccuracyWarning, match=r"about \d\.\de-0\d in these local variables"):
        u = mq.solve(striped_rod(base=0.1), 1.0, mq.Multiscale(16, tol=1e-5))
    assert relative_error(u.std, exact_moments(0.1)[3]) < 3e-2


def test_a_patch_is_solved_no_more_often_for_more_variables_elsewhere():
    def most_solves(count):
        problem = striped_rod(count, cells=4 * count)
        setting = mq.Multiscale(count, layers=2)._setting(problem)
        cells = sparse_rule(setting, problem.coefficient, 2, 1e-3).cells
        return stale_elements(setting, cells).correctors.sum(axis=0).max()

    # Five variables touch a patch. Each takes four nodes, and so do the six pairs that they are in.
    assert most_solves(16) == most_solves(32) == 4 * 5 + 4 * 6


def test_boundary_data_wells_masks_and_fluxes_work_in_two_dimensions():
    active = np.ones((18, 12), bool)
    active[8:10, :3] = False
    grid, variables = mq.Grid((18, 12), active=active), [mq.Uniform(-1, 1), mq.Normal()]
    terms = np.zeros((2, 18, 12))
    terms[0, :3, :5], terms[1, 3:5, 2:6] = 0.8, 0.4
    field = mq.Parametric(lambda xi: jax.numpy.exp(jax.numpy.tensordot(xi, terms, 1)), variables)
    problem = mq.Diffusion(grid, field, [mq.Dirichlet(1.0, "x-"), mq.Dirichlet(0.0, "x+")])
    well = mq.PointSources([[0.5, 0.75]], 0.3)
    method = mq.Multiscale((9, 3), layers=3, tol=1e-5, order=3, sources=well, local=True)
    model = mq.prepare(problem, method)

    fixed = np.full(grid.node_shape, np.nan)
    fixed[0], fixed[-1] = 1.0, 0.0
    reference, (nodes, weights) = Reference(grid, fixed), gauss_rule(variables, 6)
    load = reference.load(2.0)
    load[9, 9] += 0.3
    cells = np.exp(np.tensordot(nodes, terms, 1))
    mean, std = moments([reference.solve(a, load) for a in cells], weights)
    u = model([2.0, well])
    assert relative_error(u.mean, mean) < 1e-3
    assert relative_error(u.std, std) < 3e-3
    outflow = moments([reference.reactions(a, load)[0].sum() for a in cells], weights)
    flux = model.observe(mq.Flux("x-"))([2.0, well])
    np.testing.assert_allclose([flux.mean, flux.std], outflow, rtol=2e-3)

    # A corrected hat is a hat on the coarse scale, and reaches no further than its patches.
    function = mq.basis_function(model, (1, 1))
    assert np.unravel_index(function.mean.argmax(), grid.node_shape) == (2, 4)
    assert abs(function.mean[10:]).max() < 1e-9 < function.std.max()


def test_forcing_it_under_a_transformation_is_refused():
    method = mq.Multiscale(16, order=1, local=True)
    with pytest.raises(ValueError, match="outside the transformation"):
        jax.jit(lambda problem: mq.solve(problem, 1.0, method).mean)(striped_rod())
