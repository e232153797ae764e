"""How iterations and errors depend on the mesh and the polynomials."""

import numpy as np
import pytest
from cases import rod, rod_solutions
from reference import gauss_rule

import jaxmsuq as mq

SHAPES = {
    "smooth": lambda x, y: 0.6 * np.cos(np.pi * x) * np.cos(np.pi * y),
    "inclusion": lambda x, y: 0.8 * ((abs(x - 0.5) < 0.25) & (abs(y - 0.5) < 0.25)),
}


def iterations(cells, shape, preconditioner="auto"):
    grid = mq.Grid((cells, cells))
    field = mq.LogAffine(0.0, SHAPES[shape](*grid.cell_centers())[None], [mq.Normal()])
    method = mq.Galerkin(9, preconditioner=preconditioner)
    return mq.solve(mq.Diffusion(grid, field), 1.0, method).iterations


@pytest.mark.parametrize("shape", SHAPES)
def test_iterations_do_not_grow_with_the_mesh(shape):
    assert iterations(64, shape) <= 1.2 * iterations(16, shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_preconditioner_beats_the_mean_at_a_high_degree(shape):
    assert 3 * iterations(16, shape) < iterations(16, shape, "mean")


def test_the_weighted_index_set_beats_total_degree_at_equal_size():
    x, variables = (np.arange(16) + 0.5) / 16, [mq.Normal()] * 4
    terms = np.stack([0.6 * np.cos(m * np.pi * x) / m**2 for m in range(1, 5)])
    nodes, weights = gauss_rule(variables, 7)
    exact = rod_solutions(np.exp(nodes @ terms))

    def error(indices):
        solution = mq.solve(rod(mq.LogAffine(0.0, terms, variables)), 1.0, mq.Galerkin(indices))
        tables = mq.Normal().polynomials(nodes.T, solution.indices.max())
        basis = np.prod([t[:, own] for t, own in zip(tables, solution.indices.T, strict=True)], 0)
        return weights @ np.linalg.norm(
            np.diff(basis @ np.asarray(solution.stored) - exact), axis=1
        )

    total = mq.IndexSet.total_degree(4, 3)
    assert error(mq.IndexSet.weighted(terms, len(total))) < error(total) / 2


@pytest.mark.large
def test_the_slow_decay_energy_approaches_the_published_value_from_below():
    """The problem of Eigel and others, with the limit that the ML-SGFEM code lists for it."""
    grid, published = mq.Grid((96, 96)), 0.190117126
    x, y = map(np.asarray, grid.cell_centers())
    waves = [(first, total - first) for total in (1, 2, 3) for first in range(total + 1)]
    terms = [
        0.547 / m**2 * np.cos(2 * np.pi * first * x) * np.cos(2 * np.pi * second * y)
        for m, (first, second) in enumerate(waves, 1)
    ]
    problem = mq.Diffusion(grid, mq.Affine(1.0, terms, [mq.Uniform(-1, 1)] * len(terms)))
    indices = mq.IndexSet.weighted(1 / np.arange(1, len(terms) + 1) ** 2, 60)
    energy = np.sqrt(mq.prepare(problem, mq.Galerkin(indices)).observe(mq.Integral())(1.0).mean)
    assert 0 < 1 - energy / published < 2e-4
