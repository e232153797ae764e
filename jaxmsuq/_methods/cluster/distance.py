"""Coordinates for the realizations on one neighbourhood, whose distance is that of equation (8).

A few realizations are solved on the oversampled neighbourhood with random boundary data (5). Their
fluctuations give a few Karhunen-Loève modes (7). The coordinates of any realization are the
coefficients of its Galerkin solutions in those modes, for the same boundary data.
"""

import math
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._fem import q1
from ..._fem.stencil import Stencil, inverse_floats
from ..._linalg.batching import map_in_batches
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.eigen import eigenpairs
from .layout import gather
from .local import Domain, LocalProblem

SUBSET = 8
"""The realizations that are solved on the fine grid of a neighbourhood."""
MOST_SNAPSHOTS, _PROBES, _RANGE_TOLERANCE = 8, 4, 0.5
"""The range finder's limit, its number of test vectors, and the share of them that it may miss."""
KL_MODES = 8
TRIALS, FEATURES = MOST_SNAPSHOTS + _PROBES, KL_MODES * MOST_SNAPSHOTS
_LOWER = np.tril_indices(KL_MODES)
TERMS = len(_LOWER[0]) + FEATURES
"""The entries of a reduced system and of its loads."""


@final
class ReducedProblem(eqx.Module):
    """The Galerkin systems of a neighbourhood, which are linear in the coefficient.

    They only decide labels, and reading them takes most of the time of assigning a realization.
    So they are kept in single precision.
    """

    terms: Float[Array, "terms cells"]
    """What each cell adds to the matrix, and then to the loads, for a coefficient of one."""
    loads: Float[Array, "modes snapshots"]
    """What the source adds."""
    snapshots: Int[Array, ""]
    """The number that the range finder chose."""

    def coordinates(
        self, cells: Float[Array, "realizations cells"]
    ) -> Float[Array, "realizations features"]:
        scales = cells.max(axis=1, keepdims=True)
        sums = ((cells / scales).astype(np.float32) @ self.terms.T).astype(float)
        place = np.zeros((KL_MODES, KL_MODES), int)
        place[_LOWER] = place.T[_LOWER] = np.arange(len(_LOWER[0]))
        inverses = inverse_cholesky(sums[:, place], 1e-5)
        coupled = sums[:, len(_LOWER[0]) :].reshape(-1, *self.loads.shape)
        loads = self.loads[None] / scales[..., None] - coupled
        return (inverses.mT @ (inverses @ loads)).reshape(len(cells), -1)


def reduce_problem(
    domain: Domain,
    index: Int[Array, ""],
    subset: Float[Array, "subset cells"],
    noise: Float[Array, "trials nodes"],
    loaded: Bool[Array, ""],
) -> ReducedProblem:
    """Build the reduced problem from a few realizations on the oversampled neighbourhood.

    Without a source, realizations that differ by a factor coincide, as their bases do. If `loaded`,
    a uniform source as strong as the boundary data tells them apart.
    """
    layout = domain.layout
    problem = LocalProblem(domain, layout.oversampled, index)
    data, load = jnp.where(problem.rim[None], noise, 0.0), (problem.free & loaded).astype(float)

    def solve(cells: Array) -> Array:
        loads = jnp.concatenate([jnp.zeros_like(data), load[None]])
        return problem.extend(
            Stencil.of(problem.form(cells)), jnp.pad(data, [(0, 1), (0, 0)]), loads
        )

    solved = map_in_batches(solve, subset, 2 * inverse_floats(layout.oversampled.node_shape))
    harmonic, forced = solved[:, :-1], solved[:, -1:]
    inside = gather(harmonic, layout.inner[index])
    count = range_size(inside.swapaxes(0, 1).reshape(len(data), -1))
    used = jnp.arange(MOST_SNAPSHOTS) < count
    strength = _ratio(_size(inside), _size(gather(forced, layout.inner[index])))
    snapshots = (harmonic[:, :MOST_SNAPSHOTS] + strength * forced) * used[None, :, None]
    mean = snapshots.mean(axis=0)
    modes = karhunen_loeve_modes(snapshots - mean[None], layout.inner[index], _size(inside))
    terms = _cell_terms(problem.unit, modes, mean)
    largest = abs(terms).max()
    loads = _ratio(strength, largest) * jnp.outer(modes @ load, used)
    return ReducedProblem(_ratio(terms, largest).astype(np.float32), loads, count)


def range_size(
    images: Float[Array, "vectors entries"], tolerance: float = _RANGE_TOLERANCE
) -> Int[Array, ""]:
    """How many images of random vectors span the range, by the randomized range finder.

    It is the first count whose span leaves none of the next few images a residual above
    `tolerance` times the typical length of an image.
    """
    gram = images @ images.T
    # Entry (j, i) of the Cholesky factor is the part of image j along the i-th orthonormal vector.
    factor = gram @ inverse_cholesky(gram, 1e-10).T
    counts = np.arange(1, len(images) - _PROBES + 1)
    residuals = jnp.diagonal(gram)[:, None] - jnp.cumsum(factor**2, axis=1)
    probes = residuals[counts[:, None] + np.arange(_PROBES), counts[:, None] - 1]
    enough: Bool[Array, " counts"] = probes.max(axis=1) <= tolerance**2 * jnp.diagonal(gram).mean()
    return enough.at[-1].set(True).argmax() + 1


def karhunen_loeve_modes(
    fluctuations: Float[Array, "... nodes"], inner: Int[Array, " inner"], size: Float[Array, ""]
) -> Float[Array, "modes nodes"]:
    """The leading modes, orthonormal on the `inner` nodes. Rounding noise beside `size` gives 0."""
    rows = fluctuations.reshape(-1, fluctuations.shape[-1])
    inside = gather(rows, inner)
    variances, vectors = eigenpairs(inside @ inside.T)
    variances, vectors = variances[-KL_MODES:], vectors[:, -KL_MODES:]
    real = variances > jnp.maximum(1e-8 * variances[-1], 1e-18 * size**2 * inside.size)
    return jnp.where(real, variances**-0.5, 0.0)[:, None] * (vectors.T @ rows)


def _cell_terms(unit: q1.Form, modes: Array, means: Array) -> Float[Array, "terms cells"]:
    """Each cell's energy products of the modes with each other, and with the mean snapshots."""
    shape = unit.weights.shape[1:]
    nodes = jnp.concatenate([modes, means]).T.reshape(*(size + 1 for size in shape), -1)
    local = jnp.stack(q1.corners(nodes, len(shape)), axis=-2)
    local -= local[..., :1, :]  # A constant has no energy, and would only cost digits.
    products = local[..., :KL_MODES].mT @ (unit.cell_matrices() @ local)
    products = products.reshape(math.prod(shape), KL_MODES, -1)
    coupled = products[..., KL_MODES:].reshape(len(products), -1)
    return jnp.concatenate([products[:, *_LOWER], coupled], axis=1).T


def _size(values: Array) -> Array:
    return jnp.sqrt((values**2).mean())


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom == 0, 0.0, top / bottom)
