"""Compiling dominates these tests, so they share a few grids and mode counts."""

import functools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from jaxmsuq import AccuracyWarning, Grid
from jaxmsuq._chaos.fields import karhunen_loeve as module
from jaxmsuq._chaos.fields.bases import Constant, Legendre, Trigonometric
from jaxmsuq._chaos.fields.karhunen_loeve import karhunen_loeve
from jaxmsuq._chaos.fields.matern import Matern
from jaxmsuq._chaos.fields.sizes import default_sizes
from jaxmsuq._errors import TooLargeError

LINE, SQUARE, CUBE = Grid(7), Grid((12, 12)), Grid((5, 5, 5))
MODES = 8
CENTERS = (np.arange(7) + 0.5) / 7


def exponential_modes(length, count, x=CENTERS):
    """The closed form for exp(-|x - y| / length) on [0, 1]: the paper's (24)-(26)."""

    def equation(w):
        return (length**2 * w**2 - 1) * np.sin(w) - 2 * length * w * np.cos(w)

    brackets = [(n * np.pi + 1e-9, (n + 1) * np.pi) for n in range(count)]
    w = np.array([brentq(equation, *bracket, xtol=1e-15) for bracket in brackets])[:, None]
    eigenvalues = 2 * length / (1 + (length * w) ** 2)
    norms = np.sqrt((length**2 * w**2 + 1) / 2 + length)
    terms = np.sqrt(eigenvalues) * (length * w * np.cos(w * x) + np.sin(w * x)) / norms
    return eigenvalues[:, 0], terms


def nystrom_eigenvalues(covariance, dimension, points):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    places = np.stack(np.meshgrid(*[(nodes + 1) / 2] * dimension), axis=-1).reshape(-1, dimension)
    roots = np.sqrt(functools.reduce(np.kron, [weights / 2] * dimension))
    matrix = roots[:, None] * covariance(places[:, None], places[None]) * roots
    return np.linalg.eigvalsh(matrix)[::-1]


def brownian(x, y):
    return jnp.minimum(x, y)


@pytest.fixture(scope="module", autouse=True)
def other_process():
    """Started first and read last, so that it runs beside the other tests."""
    script = f"""
import jax
jax.config.update("jax_enable_x64", True)
from jaxmsuq import Grid
from {Matern.__module__} import Matern
from {karhunen_loeve.__module__} import karhunen_loeve
print(*karhunen_loeve(Grid((12, 12)), Matern(1.0, 0.4), 7).terms.ravel().tolist())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("seed", range(12))
def test_the_exponential_covariance_matches_its_closed_form_in_any_units(seed):
    random = np.random.default_rng(seed)
    sigma, size, length = 10 ** random.uniform([-15, -4, -3], [5, 4, 1.5])
    grid = Grid(7, size=size, origin=1e3 * size * random.normal())
    found = karhunen_loeve(grid, Matern(sigma, length * size), MODES)
    eigenvalues, terms = exponential_modes(length, MODES)
    assert_allclose(found.eigenvalues, sigma**2 * size * eigenvalues, rtol=1e-10)
    assert_allclose(found.terms, sigma * terms, atol=1e-8 * sigma * terms.max())
    assert_allclose(found.captured, eigenvalues.sum(), rtol=1e-10)


def test_the_trigonometric_basis_is_exact_for_the_exponential_covariance():
    found = karhunen_loeve(LINE, Matern(1.0, 0.3), 7, basis="trigonometric", basis_size=7)
    eigenvalues, terms = exponential_modes(0.3, 7)
    assert_allclose(found.eigenvalues, eigenvalues, rtol=1e-11)
    assert_allclose(found.terms, terms, atol=1e-11)


def test_the_constant_basis_converges_at_second_order():
    def eigenvalues(size):
        basis = Constant(size)
        lags, weights = basis.lag_rule(1)
        blocks = jax.jit(lambda: basis.blocks(lags, (weights * np.exp(-lags / 0.3))[:, None]))()
        return np.sort(np.linalg.eigvalsh(np.asarray(blocks)[..., 0]).ravel())[::-1][:4]

    exact = exponential_modes(0.3, 4)[0]
    assert_allclose(np.log2((exact - eigenvalues(32)) / (exact - eigenvalues(64))), 2, atol=0.03)


@pytest.mark.parametrize("make", [Legendre, Constant, lambda size: Trigonometric(size, 0.4)])
def test_the_lag_integrals_equal_the_double_integral(make):
    def covariance(lag):
        return np.exp(-4 * lag**2) + np.cos(3 * lag)

    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, weights = (np.arange(6)[:, None] / 6 + (nodes + 1) / 12).ravel(), np.tile(weights / 12, 6)

    @jax.jit
    def compute():
        basis = make(6)
        lags, lag_weights = basis.lag_rule(1)
        return basis(x), basis.blocks(lags, (lag_weights * covariance(lags))[:, None])[..., 0]

    values, blocks = map(np.asarray, compute())
    weighted = weights[:, None] * values
    matrix = weighted.T @ covariance(x[:, None] - x) @ weighted
    assert_allclose(weighted.T @ values, np.eye(6), atol=1e-13)
    assert_allclose(matrix[::2, 1::2], 0, atol=1e-13)
    assert_allclose(blocks, [matrix[::2, ::2], matrix[1::2, 1::2]], atol=1e-13)


def test_brownian_motion_matches_its_closed_form():
    found = karhunen_loeve(LINE, brownian, MODES)
    w = (np.arange(MODES)[:, None] + 0.5) * np.pi
    assert_allclose(found.eigenvalues, w[:, 0] ** -2, rtol=1e-10)
    assert_allclose(found.terms, np.sqrt(2) * np.sin(w * CENTERS) / w, atol=1e-9)
    assert_allclose(found.captured, 2 * np.sum(w**-2), rtol=1e-10)


def test_layers_get_a_warning_and_the_constant_basis_resolves_them(monkeypatch):
    def layered(x, y):
        return jnp.where((x < 0.25) == (y < 0.25), 1.0, 0.0)

    monkeypatch.setattr(module, "_MOST_ROUNDS", 0)
    with pytest.warns(AccuracyWarning, match='basis="constant"'):
        karhunen_loeve(LINE, layered, MODES)
    found = karhunen_loeve(LINE, layered, 3, basis="constant", basis_size=4)
    assert_allclose(found.eigenvalues, [0.75, 0.25, 0], atol=1e-13)
    assert_allclose(found.terms, [CENTERS > 0.25, CENTERS < 0.25, 0 * CENTERS], atol=1e-13)


def test_the_default_basis_grows_until_it_resolves_the_modes():
    def wave(x, y):
        return jnp.cos(42 * (x - y))

    found = karhunen_loeve(LINE, wave, 2, stationary=True)
    assert found.basis_size > default_sizes(2, np.ones(1), doubtful=True)
    assert_allclose(found.eigenvalues, (1 + np.array([-1, 1]) * np.sin(42) / 42) / 2, rtol=1e-3)


def test_a_separable_covariance_on_a_thin_box_has_products_of_closed_forms():
    def separable(x, y):
        return jnp.exp(-jnp.sum(jnp.abs(x - y)) / 100)

    found = karhunen_loeve(Grid((7, 7), size=(1e4, 150)), separable, 70, stationary=True)
    (long, along), (short, across) = exponential_modes(0.01, 70), exponential_modes(100 / 150, 3)
    products = np.outer(long, short).ravel()
    order = np.argsort(-products)[:70]
    terms = np.einsum("ax,by->abxy", along, across).reshape(-1, 7, 7)[order]
    assert_allclose(found.eigenvalues, 1.5e6 * products[order], rtol=1e-8)
    assert_allclose(found.terms, terms, atol=1e-5 * terms.max())


def test_a_function_and_the_parity_blocks_give_the_same_modes_on_a_square():
    def exponential(x, y):
        return jnp.exp(-jnp.linalg.norm(x - y) / 0.4)

    general = karhunen_loeve(SQUARE, exponential, MODES, basis_size=16)
    blocks = karhunen_loeve(SQUARE, Matern(1.0, 0.4), MODES)
    assert_allclose(general.eigenvalues, blocks.eigenvalues, rtol=1e-7)
    assert_allclose(general.terms, blocks.terms, atol=1e-4)
    reference = nystrom_eigenvalues(
        lambda x, y: np.exp(-np.linalg.norm(x - y, axis=-1) / 0.4), 2, 30
    )
    assert_allclose(blocks.eigenvalues, reference[:MODES], rtol=5e-3)


def test_a_cube_matches_a_nystrom_solve_and_its_modes_survive_other_rounding():
    found = karhunen_loeve(CUBE, Matern(1.0, 0.5, np.inf), MODES + 1)
    reference = nystrom_eigenvalues(lambda x, y: np.exp(-2 * np.sum((x - y) ** 2, axis=-1)), 3, 8)
    assert_allclose(found.eigenvalues, reference[: MODES + 1], rtol=1e-6)
    assert reference[MODES] == pytest.approx(reference[MODES + 1])  # The cut is inside a triple.
    assert np.all(np.diff(found.eigenvalues) <= 0)
    for sigma, size in [(1e-15, 1e4), (3.0, 0.7)]:
        grid = Grid(CUBE.shape, size=size)
        scaled = karhunen_loeve(grid, Matern(sigma, size / 2, np.inf), MODES + 1)
        assert_allclose(np.asarray(scaled.terms) / sigma, found.terms, atol=1e-10)


def test_a_mask_zeroes_the_terms_and_restricts_the_captured_share():
    active = CENTERS > 0.3
    found = karhunen_loeve(Grid(7, active=active), Matern(2.0, 0.3), MODES)
    terms = exponential_modes(0.3, MODES)[1] * active
    assert_allclose(found.terms, 2 * terms, atol=1e-9)
    assert_allclose(found.captured, np.sum(terms**2) / active.sum())


def test_derivatives_match_central_differences_where_eigenvalues_repeat():
    weights = np.random.default_rng(0).normal(size=(MODES, *SQUARE.shape))

    def loss(parameters):
        found = karhunen_loeve(SQUARE, Matern(parameters[0], parameters[1], np.inf), MODES)
        return (weights * found.terms).sum() + (found.eigenvalues**2).sum() + found.captured

    point, direction = np.array([1.3, 0.5]), np.array([0.6, -0.8])
    derivatives = jax.jit(lambda x: jax.jvp(jax.value_and_grad(loss), (x,), (direction,)))
    (value, gradient), (slope, curvature) = derivatives(point)
    assert_allclose(value, loss(point), rtol=1e-12)
    differences = [float(loss(point + h) - loss(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert_allclose(gradient, differences, rtol=1e-6)
    assert_allclose(slope, np.dot(differences, direction), rtol=1e-6)
    high, low = (derivatives(point + step * direction)[0][1] for step in (1e-5, -1e-5))
    assert_allclose(curvature, (high - low) / 2e-5, rtol=1e-6)
    assert np.isnan(derivatives(np.array([1.3, -0.5]))[0][0])


def test_a_function_is_differentiable_in_what_it_closes_over_and_nan_if_indefinite():
    def captured(length, offset):
        def covariance(x, y):
            return jnp.exp(-jnp.linalg.norm((x - y) / length)) - offset

        return karhunen_loeve(LINE, covariance, MODES).captured

    compiled = jax.jit(jax.value_and_grad(captured))
    high, low = (exponential_modes(length, MODES)[0].sum() for length in (0.30001, 0.29999))
    assert_allclose(compiled(0.3, 0.0)[1], (high - low) / 2e-5, rtol=1e-6)
    assert np.isnan(compiled(0.3, 0.9)).all()


def test_a_function_is_traced_again_when_a_value_that_it_reads_changes():
    settings = {}

    def scaled(x, y):
        return settings["variance"] * brownian(x, y)

    for settings["variance"], message in [(0.0, "zero"), (-1.0, "semi-definite")]:
        with pytest.raises(ValueError, match=message):
            karhunen_loeve(LINE, scaled, MODES)


def test_a_second_call_compiles_nothing(caplog):
    karhunen_loeve(SQUARE, Matern(1.0, 0.4), MODES)
    karhunen_loeve(LINE, brownian, MODES)
    with jax.log_compiles():
        karhunen_loeve(SQUARE, Matern(2.0, 0.03), MODES)
        karhunen_loeve(LINE, brownian, MODES)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (lambda x, y: jnp.abs(x - y) < 0.3, "not positive semi-definite"),
        (lambda x, y: jnp.exp(x - 2 * y), "not symmetric"),
        (lambda x, y: jnp.sin(x - y) / (x - y), "must be finite, got covariance.* = nan"),
        (lambda x, y: np.exp(-np.abs(x - y)), "written with jax.numpy"),
        (lambda r: jnp.exp(-r), r"called as covariance\(x, y\)"),
        (lambda x, y: jnp.concatenate([x, y]), r"returned float64 of shape \(2,\)"),
        (Matern, "covariance must be a Matern"),
    ],
)
def test_a_bad_covariance_is_named_as_the_cause(covariance, message):
    with pytest.raises(ValueError, match=message):
        karhunen_loeve(LINE, covariance, MODES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": (4, 4)}, r"grid must be a Grid, got \(4, 4\)"),
        ({"modes": 0}, "modes .* got 0"),
        ({"basis": "wavelet"}, "basis .* got 'wavelet'"),
        ({"basis_size": 5}, "basis_size=5 gives 5 functions, fewer than modes=8"),
        ({"basis_size": (9, 9)}, r"basis_size .* got \(9, 9\)"),
        ({"basis_size": 9, "basis": "constant"}, "basis_size must be even"),
        ({"covariance": Matern(1.0, (1.0, 2.0))}, "length .* got 2 entries"),
        ({"covariance": Matern(1.0, 1e-12)}, "length must be at least .* got 1e-12"),
        ({"covariance": brownian, "stationary": True}, "Leave stationary out"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = {"grid": LINE, "covariance": Matern(1.0, 0.3), "modes": MODES} | changes
    with pytest.raises(ValueError, match=message):
        karhunen_loeve(**arguments)


def test_jobs_too_large_for_memory_are_refused():
    with pytest.raises(TooLargeError, match="fewer modes, or use a coarser grid"):
        karhunen_loeve(Grid((10**4,) * 3), Matern(1.0, 0.3), 100)
    with pytest.raises(TooLargeError, match="smaller basis_size"):
        karhunen_loeve(CUBE, Matern(1.0, 0.3), 10, basis_size=500)


def test_another_process_finds_the_same_modes(other_process):
    here = karhunen_loeve(SQUARE, Matern(1.0, 0.4), MODES)
    assert_allclose(here.eigenvalues[6], here.eigenvalues[7], rtol=1e-12)  # It takes one of these.
    there = np.array(other_process.communicate()[0].split(), float).reshape(7, 12, 12)
    assert_allclose(there, np.asarray(here.terms)[:7], atol=1e-10)
