import math
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxmsuq._chaos.families import (
    Beta,
    Binomial,
    Empirical,
    Gamma,
    Hypergeometric,
    NegativeBinomial,
    Poisson,
)
from jaxmsuq._chaos.variables import Normal, Uniform, as_variables

SAMPLES = np.array([3.0, -1.0, 0.5, 3.0, 7.0, 2.0, 2.5, -4.0])
VALUES, COUNTS = np.unique(SAMPLES, return_counts=True)
FAMILIES = {
    "uniform": (Uniform(-1, 3), stats.uniform(-1, 4)),
    "normal": (Normal(2, 0.5), stats.norm(2, 0.5)),
    "gamma": (Gamma(2.5, 0.4), stats.gamma(2.5, scale=0.4)),
    "beta": (Beta(2, 3.5, 1, 4), stats.beta(2, 3.5, 1, 3)),
    "arcsine": (Beta(0.5, 0.5), stats.beta(0.5, 0.5)),
    "beta of total 2": (Beta(0.5, 1.5), stats.beta(0.5, 1.5)),
    "poisson": (Poisson(2.5), stats.poisson(2.5)),
    "binomial": (Binomial(7, 0.3), stats.binom(7, 0.3)),
    "negative binomial": (NegativeBinomial(2.5, 0.6), stats.nbinom(2.5, 0.6)),
    "hypergeometric": (Hypergeometric(9, 6, 8), stats.hypergeom(15, 9, 8)),
    "balanced urn": (Hypergeometric(5, 5, 5), stats.hypergeom(10, 5, 5)),
    "empirical": (Empirical(SAMPLES), stats.rv_discrete(values=(VALUES, COUNTS / 8))()),
}
every_family = pytest.mark.parametrize(("variable", "peer"), FAMILIES.values(), ids=FAMILIES)


@pytest.fixture(autouse=True)
def quickly_compiled():
    """Optimizing machine code would take most of these tests' time."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def peer_rule(peer):
    """A rule that knows only SciPy's description of the distribution."""
    if hasattr(peer.dist, "pmf"):
        outcomes = getattr(peer.dist, "xk", np.arange(150.0))
        return outcomes, peer.pmf(outcomes)
    low, high = peer.support()
    if peer.dist.name == "norm":
        nodes, weights = special.roots_hermitenorm(20)
        nodes = peer.mean() + peer.std() * nodes
    elif peer.dist.name == "gamma":
        nodes, weights = special.roots_genlaguerre(20, peer.args[0] - 1)
        nodes = nodes * peer.kwds["scale"]
    else:
        a, b = peer.args[:2] if peer.dist.name == "beta" else (1, 1)
        nodes, weights = special.roots_jacobi(20, b - 1, a - 1)
        nodes = low + (high - low) * (nodes + 1) / 2
    return nodes, weights / weights.sum()


@every_family
def test_summaries_and_quantiles_match_scipy(variable, peer):
    np.testing.assert_allclose([variable.mean, variable.std], [peer.mean(), peer.std()], 1e-13)
    np.testing.assert_array_equal(variable.support, peer.support())
    levels = np.array([[1e-9, 0.1, 0.25], [0.51, 0.77, 0.999]])
    np.testing.assert_allclose(variable.quantile(levels), peer.ppf(levels), 1e-12)
    np.testing.assert_array_equal(variable.quantile([0, 1]), peer.support())


@every_family
def test_polynomials_are_orthonormal_under_scipys_distribution(variable, peer):
    nodes, weights = peer_rule(peer)
    values = variable.polynomials(nodes, 5)
    np.testing.assert_allclose(values.T * weights @ values, np.eye(6), atol=1e-11)
    assert (variable.polynomials(1e3, 5) > 0).all()


@every_family
def test_gauss_rules_are_exact_to_twice_their_size(variable, peer):
    def moments(nodes, weights):
        return weights @ ((nodes[:, None] - peer.mean()) / peer.std()) ** np.arange(9)

    found, expected = moments(*variable.gauss(4)), moments(*peer_rule(peer))
    np.testing.assert_allclose(found[:8], expected[:8], 1e-11, 1e-11)
    assert found[8] < expected[8] - 1e-3


@every_family
def test_tracing_changes_nothing(variable, peer):
    def describe(variable, xi, p):
        return variable.gauss(4), variable.polynomials(xi, 4), variable.quantile(p)

    levels = np.array([0.1, 0.25, 0.9])
    arguments = variable, peer.ppf(levels), levels
    with jax.numpy_rank_promotion("raise"):
        traced = jax.tree.leaves(jax.jit(describe)(*arguments))
    for found, expected in zip(traced, jax.tree.leaves(describe(*arguments)), strict=True):
        np.testing.assert_allclose(found, expected, 1e-11, 1e-12)


@every_family
def test_concrete_rules_stay_concrete_inside_jit(variable, peer):
    seen = []
    jax.make_jaxpr(lambda: seen.extend([*variable.gauss(3), variable.quantile([0.3])]))()
    assert [type(array) for array in seen] == [np.ndarray] * 3


def test_new_sizes_compile_nothing(caplog):
    variable = Gamma(2)
    with jax.log_compiles():
        variable.polynomials(variable.gauss(37)[0], 23)
        variable.quantile(np.linspace(0, 1, 41))
        assert not caplog.records
        jax.jit(lambda xi: variable.polynomials(xi, 23))(np.ones(37))
        assert caplog.records


@pytest.mark.parametrize(
    ("variable", "roots"),
    [
        (Normal(), special.roots_hermitenorm(129)),
        (Uniform(-1, 1), special.roots_legendre(129)),
        (Gamma(1.5), special.roots_genlaguerre(129, 0.5)),
        (Beta(30, 2, -1, 1), special.roots_jacobi(129, 1, 29)),
    ],
)
def test_weights_of_129_nodes_keep_their_relative_accuracy(variable, roots):
    nodes, weights = variable.gauss(129)
    np.testing.assert_allclose(nodes, roots[0], 1e-11, 1e-14)
    np.testing.assert_allclose(weights, roots[1] / roots[1].sum(), 1e-9)


def test_large_rules_of_discrete_variables_find_the_probabilities():
    nodes, weights = Binomial(128, 0.2).gauss(129)
    np.testing.assert_allclose(nodes, np.arange(129), atol=1e-11)
    np.testing.assert_allclose(weights, stats.binom.pmf(np.arange(129), 128, 0.2), 1e-9)
    nodes, weights = Poisson(2).gauss(129)
    np.testing.assert_allclose(weights[:60], stats.poisson.pmf(np.arange(60), 2), 1e-9)
    assert nodes[0] >= 0


def test_weights_below_the_smallest_float_are_zero():
    nodes, weights = Gamma(1).gauss(400)
    assert weights[-1] == 0
    assert weights @ nodes**3 == pytest.approx(6, rel=1e-11)


def test_a_narrow_shifted_normal_is_stable_at_high_order():
    z = np.linspace(-4, 4, 9)
    expected = special.eval_hermitenorm(40, z) / math.sqrt(math.factorial(40))
    found = Normal(10, 0.1).polynomials(10 + 0.1 * z, 40)[:, -1]
    np.testing.assert_allclose(found, expected, 1e-10)


@pytest.mark.parametrize(
    "variable", [Normal(10, 0.1), Uniform(1e-15, 2e-15), Gamma(1e6, 1e-5), Poisson(1e6)]
)
def test_narrow_and_tiny_variables_are_orthonormal_at_order_40(variable):
    nodes, weights = variable.gauss(45)
    values = variable.polynomials(nodes, 40)
    np.testing.assert_allclose(values.T * weights @ values, np.eye(41), atol=1e-10)


def test_a_rule_matches_chaospy():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chaospy = pytest.importorskip("chaospy")
        nodes, weights = chaospy.generate_quadrature(5, chaospy.Beta(2, 5, 1, 3), rule="gaussian")
    np.testing.assert_allclose(Beta(2, 5, 1, 3).gauss(6), [nodes[0], weights], 1e-9)


def test_outliers_among_samples_give_no_repeated_nodes():
    samples = np.append(np.random.default_rng(0).normal(size=59), 1e3)
    nodes, weights = Empirical(samples).gauss(60)
    np.testing.assert_allclose(nodes, np.sort(samples), atol=1e-10)
    np.testing.assert_allclose(weights, 1 / 60, 1e-7)


@pytest.mark.parametrize(
    ("family", "parameters", "third_moment"),
    [
        (Normal, (1.0, 0.5), lambda m, s: m**3 + 3 * m * s**2),
        (Uniform, (1.0, 2.5), lambda a, b: (b**4 - a**4) / (4 * (b - a))),
        (Gamma, (2.0, 0.5), lambda k, s: k * (k + 1) * (k + 2) * s**3),
        (Beta, (2.0, 2.0), lambda a, b: math.prod((a + k) / (a + b + k) for k in range(3))),
        (Poisson, (1.5,), lambda lam: lam**3 + 3 * lam**2 + lam),
        (lambda *x: Empirical(jnp.array(x)), (0.0, 1.0, 3.0), lambda *x: sum(v**3 for v in x) / 3),
    ],
)
def test_rules_have_second_derivatives_in_the_parameters(family, parameters, third_moment):
    def by_rule(parameters):
        nodes, weights = family(*parameters).gauss(2)
        return weights @ nodes**3

    found = jax.jit(jax.hessian(by_rule))(np.array(parameters))
    expected = jax.jit(jax.hessian(lambda x: third_moment(*x)))(np.array(parameters))
    np.testing.assert_allclose(found, expected, 1e-9, 1e-11)


@pytest.mark.parametrize("family", [Gamma, Beta, Normal, NegativeBinomial])
def test_quantiles_have_the_slopes_of_differences(family):
    def quantile(x):
        return family(x[0], x[1]).quantile(x[2])

    x = np.array([2.5, 0.7, 0.3])
    expected = [(quantile(x + step) - quantile(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(quantile))(x), expected, 1e-7)


def test_variables_come_out_of_vmap_and_go_back_in():
    def make(x):
        return Uniform(0, x), Normal(x, x), Gamma(x), Empirical(x * SAMPLES)

    x = np.array([1.0, 2.0])
    batch = jax.jit(jax.vmap(make))(x)
    np.testing.assert_allclose([v.mean for v in batch], [x / 2, x, x, x * SAMPLES.mean()])
    medians = jax.jit(jax.vmap(lambda variable: variable.quantile(0.5)))(batch[2])
    np.testing.assert_allclose(medians, stats.gamma.median(x))
    assert eqx.tree_equal(jax.jit(lambda v: v)(Binomial(3, 0.5)), Binomial(3, 0.5))


@pytest.mark.parametrize("make", [lambda x: Normal(0, x), lambda x: Uniform(0, x), Gamma])
def test_a_bad_traced_parameter_gives_nan(make):
    assert np.isnan(jax.jit(lambda x: make(x).gauss(2)[0])(-1.0)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Uniform(2, 1), "high must be above low = 2, got 1"),
        (lambda: Uniform(0, np.inf), "high must be finite, got inf"),
        (lambda: Normal(0, -0.5), "std must be positive, got -0.5"),
        (lambda: Normal([0, 1]), r"mean must be one number, got an array of shape \(2,\)"),
        (lambda: Normal("wide"), "mean must be a real number.*'wide'"),
        (lambda: Gamma(0), "shape must be positive, got 0"),
        (lambda: Beta(1, -2), "b must be positive, got -2"),
        (lambda: Beta(1, 2, 1, 1), "high must be above low = 1, got 1"),
        (lambda: Poisson(np.nan), "lam must be finite, got nan"),
        (lambda: Binomial(2.5, 0.5), "n must be an integer.*2.5"),
        (lambda: NegativeBinomial(2, 1), "p must be strictly between 0 and 1, got 1"),
        (lambda: Hypergeometric(2, 3, 5), r"nsample must be below ngood \+ nbad = 5, got 5"),
        (lambda: Empirical([1, 1]), "samples must have two or more distinct values, got 1"),
        (lambda: Empirical(np.eye(2)), r"samples must have one axis, got shape \(2, 2\)"),
        (lambda: Normal().gauss(0), "points must be an integer of at least 1, got 0"),
        (lambda: Normal().gauss(10**7), "10,000,000 points needs about"),
        (lambda: Binomial(2, 0.5).gauss(4), "points must be at most 3 .* got 4"),
        (lambda: Binomial(2, 0.5).polynomials(0, 3), "order must be at most 2 .* got 3"),
        (lambda: Normal().quantile([0.5, 2]), r"q must be between 0 and 1, got 2 at index \(1,\)"),
        (lambda: as_variables("variables", Normal()), "variables must be a list"),
        (lambda: as_variables("variables", [Normal(), 3]), r"variables\[1\] must be .* got 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
