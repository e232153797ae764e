"""What each plot puts on its axes."""

import jax
import matplotlib
import numpy as np
import pytest
import scipy.stats
from cases import log_normal_rod, mixed_case, parabola
from matplotlib.figure import Figure

import jaxmsuq as mq
from jaxmsuq import plot

PLATE, BOX = mixed_case(2).grid, mq.Grid((4, 3, 2), (8.0, 3.0, 1.0), (1.0, 0.0, -1.0))


@pytest.fixture
def ax():
    return Figure().subplots()


def shown(ax):
    """The pixels indexed `[x, y]`, and the coordinates of their centres."""
    pixels, (left, right, bottom, top) = ax.images[0].get_array().T, ax.images[0].get_extent()
    assert ax.images[0].origin == "lower"
    x, y = (np.indices(pixels.shape) + 0.5) / np.reshape(pixels.shape, (2, 1, 1))
    return pixels, left + (right - left) * x, bottom + (top - bottom) * y


def test_node_values_are_drawn_where_they_lie_and_inactive_cells_are_blank(ax):
    x, y = PLATE.nodes()
    assert plot.field(PLATE, 3 + x * y, ax) is ax
    pixels, x, y = shown(ax)
    np.testing.assert_allclose(pixels.compressed(), (3 + x * y)[~pixels.mask])
    np.testing.assert_array_equal(pixels.mask[::8, ::8], ~PLATE.active)


@pytest.mark.parametrize("points", [BOX.cell_centers, BOX.nodes])
def test_a_section_passes_through_the_centres_of_its_cells(ax, points):
    x, y, z = points()
    pixels, x, z = shown(plot.field(BOX, x + 10 * y + 100 * z, ax, section=("y", 2)))
    np.testing.assert_allclose(pixels, x + 25 + 100 * z)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "y = 2.5")


def test_colours_are_centred_on_zero_for_both_signs_and_logarithmic_on_request():
    signed, positive = Figure().subplots(2)
    x = np.asarray(PLATE.cell_centers()[0]) + 0.5
    assert plot.field(PLATE, x, signed).images[0].norm(0.0) == pytest.approx(0.5)
    norm = plot.field(PLATE, 10**x, positive, log=True, vmin=0.1, vmax=1e3).images[0].norm
    assert norm(10.0) == pytest.approx(0.5)


@pytest.fixture(scope="module")
def model():
    return mq.prepare(log_normal_rod(), mq.Collocation(points=6))


def test_statistics_are_curves_in_1d_on_new_axes(model):
    matplotlib.use("agg")
    mean, std = plot.statistics(mq.Grid(16), model(1.0))
    exact = scipy.stats.lognorm(0.5)
    np.testing.assert_allclose(mean.lines[0].get_ydata()[::2], exact.mean() * parabola(), 1e-6)
    np.testing.assert_allclose(std.lines[0].get_ydata()[::2], exact.std() * parabola(), 1e-4)
    matplotlib.pyplot.close(mean.figure)


def test_the_distribution_and_the_sobol_indices_at_a_probe_match_their_closed_forms(model):
    u, (left, right) = model.observe(mq.Probe([0.25, 0.5]))(8.0), Figure().subplots(2)
    bars, exact = plot.distribution(u, 1, left).patches, scipy.stats.lognorm(0.5)
    edges = [bar.get_x() for bar in bars]
    shares = [bar.get_height() * bar.get_width() for bar in bars[:-1]]
    np.testing.assert_allclose(shares, np.diff(exact.cdf(edges)), atol=0.01)
    lines = [line.get_xdata()[0] for line in left.lines]
    np.testing.assert_allclose(lines, [exact.mean(), *exact.ppf([0.1, 0.9])], rtol=0.01)
    first = np.expm1([0.09, 0.16]) / np.expm1(0.25)
    heights = [bar.get_height() for bar in plot.sobol(u, 0, right, names="ab").patches]
    np.testing.assert_allclose(heights, [*first, *(1 - first[::-1])], rtol=1e-3)


@pytest.mark.slow
def test_basis_functions_and_clusters_peak_and_change_at_their_coarse_nodes():
    grid, (left, right) = mq.Grid((8, 8)), Figure().subplots(2)
    model = mq.prepare(mq.Diffusion(grid, 1.0), mq.Multiscale(4))
    pixels, x, y = shown(plot.basis_function(model, (1, 3), left))
    np.testing.assert_allclose(
        [x.flat[pixels.argmax()], y.flat[pixels.argmax()]], [0.25, 0.75], atol=0.02
    )
    labels = np.zeros((2, 3, 3), int)
    labels[1, 2, 0] = 1
    method = mq.ClusterMultiscale(2, 2, 1, jax.random.key(0), labels=labels)
    model = mq.prepare(mq.Diffusion(grid, mq.Ensemble(np.ones((2, 8, 8)))), method)
    pixels, x, y = shown(plot.clusters(model, 1, right))
    np.testing.assert_array_equal(pixels, (x > 0.75) & (y < 0.25))


def test_bad_arguments_are_named(ax, model):
    cells, u = np.ones(BOX.shape), model(1.0)
    for call, message in [
        (lambda: plot.field(BOX, cells[1:], ax), r"cell array of shape \(4, 3, 2\)"),
        (lambda: plot.field(BOX, cells, ax, section=("z", 2)), "an axis and a cell"),
        (lambda: plot.field(BOX, -cells, ax, log=True), "needs positive values"),
        (lambda: plot.field(mq.Grid(16), u, ax), "plot.statistics takes a Solution"),
        (lambda: plot.statistics(mq.Grid(16), u, ax), "2 matplotlib Axes"),
        (lambda: plot.distribution(u, ax=ax), r"index into the shape \(17,\)"),
        (lambda: plot.sobol(u, 3, ax, names=["a"]), "the 2 variables"),
        (lambda: plot.clusters(model, 0, ax), "from ClusterMultiscale"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
