"""The bound of Appendix A and the estimate for one source, against independent solves."""

import jax
import numpy as np
import pytest
from cases import rod
from reference import Reference, gauss_rule

import jaxmsuq as mq

pytestmark = pytest.mark.filterwarnings("ignore::jaxmsuq.AccuracyWarning")

KEY, VARIABLES = jax.random.key(0), [mq.Uniform(-1, 1)]
LINE, SQUARE = mq.Grid((48,)), mq.Grid((18, 18))
X = np.linspace(0, 1, 49)


def seeded_case(grid, seed, strength=None):
    """A rough log-uniform coefficient of some strength, with its fields as a function of `xi`."""
    random = np.random.default_rng(seed)
    base = random.normal(size=grid.shape) * random.uniform(0, 1.5)
    term = (strength or 10 ** random.uniform(-1, 0.4)) * random.uniform(0, 1, grid.shape)
    problem = mq.Diffusion(grid, mq.LogAffine(base, term[None], VARIABLES))
    return problem, lambda xi: np.exp(base + xi * term), random


def true_errors(model, cells_at, sources, reference):
    """Rows whose norms are the errors for the sources, and the norms of the solutions."""
    nodes, weights = gauss_rule(VARIABLES, 7)
    scale = np.sqrt(np.outer(weights, reference.mass.sum(axis=1))).ravel()
    exact = [[reference.solve(cells_at(xi), reference.load(f)) for xi in nodes] for f in sources]
    given = [[u(xi) for xi in nodes] for u in map(model, sources)]
    exact, given = (np.reshape(values, (len(sources), -1)) * scale for values in (exact, given))
    return exact - given, np.linalg.norm(exact, axis=1)


def test_over_50_cases_the_bound_fails_no_more_often_than_it_states():
    ratios = []
    for seed in range(50):
        problem, cells_at, random = seeded_case(LINE, seed)
        model = mq.prepare(problem, mq.Multiscale(8, order=2))
        sources = np.sin(random.uniform(0, 12, (3, 1)) * X + random.uniform(0, 6, (3, 1)))
        worst = np.linalg.norm(true_errors(model, cells_at, sources, Reference(LINE))[0], 2)
        key = jax.random.key(seed)
        bound = mq.error_bound(problem, model, sources, key, failure=0.2, draws=2, outcomes=32)
        ratios.append(bound.bound / worst)
    # So weak a guarantee must fail now and then, or the bound would be needlessly loose.
    assert 0 < np.less(ratios, 1).sum() <= 0.2 * 50
    assert np.median(ratios) < 4


def test_the_bound_counts_the_error_for_the_boundary_data():
    problem, cells_at, _ = seeded_case(LINE, 1, strength=2.0)
    ends = [mq.Dirichlet(1.0, "x-"), mq.Dirichlet(0.0, "x+")]
    problem = mq.Diffusion(LINE, problem.coefficient, ends)
    model = mq.prepare(problem, mq.Multiscale(8, order=1))
    reference = Reference(LINE, np.r_[1.0, np.full(47, np.nan), 0.0])
    exact = np.linalg.norm(true_errors(model, cells_at, [0 * X], reference)[0])
    assert mq.error_bound(problem, model, [0.0], KEY).bound == pytest.approx(exact, rel=0.02)


def test_refining_stops_at_the_first_order_that_meets_the_threshold():
    problem, cells_at, _ = seeded_case(LINE, 2, strength=2.0)
    sources = [1 + 0 * X, X]
    model, method, error = mq.refine(problem, mq.Multiscale(8, order=1), sources, KEY, 2e-3)
    worst = np.linalg.norm(true_errors(model, cells_at, sources, Reference(LINE))[0], 2)
    assert worst < error.bound <= 2e-3
    coarser = mq.prepare(problem, mq.Multiscale(8, order=method.order - 1))
    assert mq.error_bound(problem, coarser, sources, KEY, failure=1e-3 / 8).bound > 2e-3


def test_refining_names_the_coarse_grid_when_the_bound_levels_off():
    problem, *_ = seeded_case(LINE, 2, strength=0.01)
    with pytest.raises(mq.ConvergenceError, match="the coarse grid or the localization"):
        mq.refine(problem, mq.Multiscale(8, order=1), [np.sin(40 * X)], KEY, 1e-9)


def test_refining_tightens_tol_or_constrains_one_more_degree():
    assert mq.Multiscale(4, tol=0.04)._refined(VARIABLES).tol == 0.01
    finer = mq.Multiscale(4, order=2, constrained=3, radius=2)._refined(VARIABLES * 2)
    assert (finer.order, finer.constrained, finer.radius) == (3, 6, 2)


@pytest.mark.large
def test_over_50_cases_the_estimate_is_within_a_factor_of_10():
    reference, ratios, causes = Reference(SQUARE), [], set()
    x, y = map(np.asarray, SQUARE.nodes())
    for seed in range(50):
        problem, cells_at, random = seeded_case(SQUARE, seed)
        model = mq.prepare(problem, mq.Multiscale(6, layers=2 if seed % 2 else None, order=2))
        waves = 10 ** random.uniform(-0.5, 1.4, 2)
        source = np.sin(waves[0] * x + 1) * np.cos(waves[1] * y)
        estimate = mq.error_estimator(problem, model, jax.random.key(seed))(source)
        errors, sizes = true_errors(model, cells_at, [source], reference)
        ratios.append(estimate.total / (np.linalg.norm(errors) / sizes[0]))
        causes.add(int(np.argmax(estimate[1:])))
    assert 0.1 < np.min(ratios) <= np.max(ratios) < 10
    assert 0.8 < np.median(ratios) < 1.25
    assert causes == {0, 1, 2}


@pytest.mark.parametrize(
    ("cause", "strength", "source", "options"),
    [
        ("coarse", 0.01, np.sin(40 * X), {"layers": 1}),
        ("localization", 0.01, X, {"layers": 1}),
        ("variables", 4.0, X, {}),
        ("localization", 0.01, np.minimum(X, 1 - X), {"constrained": 3, "radius": 2}),
    ],
)
def test_the_estimate_blames_the_setting_at_fault(cause, strength, source, options):
    problem, cells_at, _ = seeded_case(LINE, 3, strength)
    model = mq.prepare(problem, mq.Multiscale(8, order=2, **options))
    parts = mq.error_estimator(problem, model, KEY)(source)._asdict()
    errors, sizes = true_errors(model, cells_at, [source], Reference(LINE))
    assert 0.4 < parts.pop("total") / (np.linalg.norm(errors) / sizes[0]) < 2.5
    assert parts.pop(cause) > 3 * max(parts.values())


def test_the_estimate_runs_under_jit_and_vmap_and_is_zero_for_no_source():
    problem, *_ = seeded_case(LINE, 4)
    estimator = mq.error_estimator(problem, mq.prepare(problem, mq.Multiscale(8, order=2)), KEY)
    batch = jax.jit(jax.vmap(estimator))(np.stack([X**3, 0 * X]))
    np.testing.assert_allclose(batch.total, [estimator(X**3).total, 0.0], rtol=1e-9)


def test_bad_arguments_are_named():
    problem, *_ = seeded_case(LINE, 4)
    model = mq.prepare(problem, mq.Multiscale(8, order=2))
    for call, message in [
        (lambda: mq.error_estimator(rod(1.0), model, KEY), "not prepared for problem"),
        (lambda: mq.error_estimator(rod(1.0), mq.prepare(rod(1.0)), KEY), "with Multiscale"),
        (lambda: mq.error_estimator(problem, model.observe(mq.Integral()), KEY), "observes"),
        (lambda: mq.error_estimator(problem, model, KEY)(np.nan * X), "must be finite"),
        (lambda: mq.error_bound(problem, model, X, KEY), "list of one or more sources"),
        (lambda: mq.error_bound(problem, model, [X, np.nan], KEY), r"sources\[1\]"),
        (lambda: mq.error_bound(problem, model, [X], KEY, failure=2), "failure"),
        (lambda: mq.error_bound(problem, model, [X], KEY, outcomes=2**22, draws=999), "fewer"),
        (lambda: mq.refine(problem, mq.Multiscale(8), [X], KEY, 0.0), "threshold"),
        (lambda: mq.refine(problem, mq.Galerkin(2), [X], KEY, 1.0), "must be a Multiscale"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
