import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import mixed_case
from reference import FACES, Reference, face_index, relative_error

import jaxmsuq as mq


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_every_feature_at_once_equals_an_independent_solve(dimension):
    case = mixed_case(dimension)
    source = np.random.default_rng(1).normal(size=case.grid.node_shape)
    u = mq.solve(case.problem(), source)
    exact = case.reference.solve(case.rock, case.reference.load(source))
    np.testing.assert_allclose(u.mean, exact, atol=1e-11)
    assert u.converged
    assert u.unresolved == 0
    assert not np.any(u.std)


def test_the_solution_equals_that_of_scikit_fem():
    skfem = pytest.importorskip("skfem")
    from skfem.helpers import dot, grad

    grid = mq.Grid((9, 6), size=(3.0, 1.0))
    rock = np.exp(np.random.default_rng(0).normal(size=grid.shape))
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 3, 10), np.linspace(0, 1, 7))
    basis = skfem.Basis(mesh, skfem.ElementQuad1())
    top, right = basis.boundary(lambda x: x[1] == 1), basis.boundary(lambda x: x[0] == 3)

    @skfem.BilinearForm
    def darcy(u, v, w):
        return rock[(3 * w.x[0]).astype(int), (6 * w.x[1]).astype(int)] * dot(grad(u), grad(v))

    matrix = darcy.assemble(basis) + skfem.BilinearForm(lambda u, v, _: 2 * u * v).assemble(right)
    load = skfem.LinearForm(lambda v, w: w.x[0] * v).assemble(basis)
    load += skfem.LinearForm(lambda v, _: 0.7 * v).assemble(top)
    load += skfem.LinearForm(lambda v, _: 2 * 5 * v).assemble(right)
    exact = skfem.solve(
        *skfem.condense(matrix, load, x=mesh.p[1], D=basis.get_dofs(lambda x: x[0] == 0))
    )

    boundary = [mq.Dirichlet(lambda x, y: y, "x-"), mq.Neumann(0.7, "y+"), mq.Robin(2, 5, "x+")]
    model = mq.prepare(mq.Diffusion(grid, rock, boundary)).observe(mq.Probe(mesh.p.T))
    np.testing.assert_allclose(model(lambda x, y: x).mean, exact, atol=1e-11)


def test_a_manufactured_solution_converges_at_second_order():
    def exact(x, y):
        return jnp.exp(x) * jnp.sin(2 * y)

    def error(cells):
        grid = mq.Grid((cells, cells))
        boundary = [
            mq.Dirichlet(exact, ("x-", "y-")),
            mq.Neumann(lambda x, y: 2 * exact(x, y), "x+"),
            mq.Robin(1.0, lambda x, y: exact(x, y) + 12 * jnp.exp(x) * jnp.cos(2 * y), "y+"),
        ]
        problem = mq.Diffusion(grid, 2.0, boundary, anisotropy=(1.0, 3.0))
        u = mq.solve(problem, lambda x, y: 22 * exact(x, y))
        return abs(u.mean - exact(*grid.nodes())).max()

    assert np.log2(error(8) / error(16)) == pytest.approx(2, abs=0.1)


def test_every_kind_of_source_gives_its_load():
    case = mixed_case(2)
    model, reference, grid = mq.prepare(case.problem()), case.reference, case.grid
    x, y = map(np.asarray, grid.nodes())
    cells, cell_load = np.random.default_rng(2).normal(size=grid.shape), np.zeros(grid.node_shape)
    for i, j in np.argwhere(reference.active):
        cell_load[i : i + 2, j : j + 2] += cells[i, j] * reference.step.prod() / 4
    well_load = np.zeros(grid.node_shape)
    well_load[8, 5], well_load[12:14, 9] = 2.0, (-0.75, -0.25)
    wells = mq.PointSources(
        [[x[8, 5], y[8, 5]], [x[12, 9] + reference.step[0] / 4, y[0, 9]]], [2, -1]
    )
    for source, load in [
        (3, reference.load(3.0)),
        (lambda x, y: np.sin(x) * y, reference.load(np.sin(x) * y)),
        (np.where(reference.active, cells, np.nan), cell_load),
        (wells, well_load),
        ([wells, 3.0], well_load + reference.load(3.0)),
    ]:
        np.testing.assert_allclose(model(source).mean, reference.solve(case.rock, load), atol=1e-11)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_fluxes_are_the_reactions_and_balance_the_source(dimension):
    case = mixed_case(dimension)
    model, source = mq.prepare(case.problem()), case.linear_source()
    load = case.reference.load(source)
    reactions, exact = (
        case.reference.reactions(case.rock, load),
        case.reference.solve(case.rock, load),
    )
    parts = ("x-", case.producer, FACES[1 : 2 * dimension])
    inlet, well, others = (model.observe(mq.Flux(on))(source).mean for on in parts)
    assert inlet == pytest.approx(reactions[face_index("x-")].sum(), abs=1e-10)
    assert well == pytest.approx(reactions[case.producer].sum(), abs=1e-10)
    natural = (case.reference.exchange @ exact.ravel() - case.reference.natural).sum()
    assert others == pytest.approx(natural, abs=1e-10)
    assert inlet + well + others == pytest.approx(load.sum(), abs=1e-10)


def test_faces_that_meet_share_their_corner():
    model = mq.prepare(mq.Diffusion(mq.Grid((8, 8)), 1.0))
    assert model.observe(mq.Flux("y+"))(1.0).mean == pytest.approx(0.25, abs=1e-13)


def test_a_face_fixed_through_a_mask_has_its_flux():
    grid = mq.Grid((8, 8))
    boundary = [mq.Dirichlet(1.0, grid.nodes()[0] == 0), mq.Dirichlet(np.zeros(9), "x+")]
    model = mq.prepare(mq.Diffusion(grid, 3.0, boundary))
    assert model.observe(mq.Flux("x-"))().mean == pytest.approx(-3.0)


def test_probes_and_integrals_are_exact_for_a_bilinear_solution():
    grid = mq.Grid((8, 8), size=(2.0, 1.0), origin=(1.0, 0.0))
    boundary = [mq.Dirichlet(lambda x, y: x * y, FACES[:4])]
    model = mq.prepare(mq.Diffusion(grid, 1.0, boundary))
    points = np.random.default_rng(0).uniform((1, 0), (3, 1), (2, 3, 2))
    points[0, 0] = (3.0, 1.0)
    np.testing.assert_allclose(model.observe(mq.Probe(points))().mean, points.prod(axis=-1))
    assert model.observe(mq.Integral())().mean == pytest.approx(2.0)
    assert model.observe(mq.Integral(lambda x, y: y))().mean == pytest.approx(4 / 3)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_the_coefficient_does_not_matter(unit):
    grid, rock = mq.Grid((8, 8)), np.exp(np.random.default_rng(0).normal(size=(8, 8)))
    reference = Reference(grid)
    u = mq.solve(mq.Diffusion(grid, unit * rock), 1.0)
    assert relative_error(unit * u.mean, reference.solve(rock, reference.load(1.0))) < 1e-13


def test_a_system_singular_to_working_precision_is_reported():
    rock = np.ones((8, 8))
    rock[2:6, 2:6] = 1e18

    def run(rock):
        return mq.solve(mq.Diffusion(mq.Grid((8, 8)), rock), 1.0)

    with pytest.raises(mq.ConvergenceError, match="contrast"):
        run(rock)
    batch = jax.vmap(run)(np.stack([rock, np.ones((8, 8)), np.where(rock > 1, -1e-3, 1.0)]))
    assert batch.converged.tolist() == [False, True, False]
    assert np.isnan(batch.mean).all(axis=(1, 2)).tolist() == [True, False, True]
    assert np.isnan(batch.std[0]).all()
