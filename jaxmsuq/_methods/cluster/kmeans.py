"""Weighted k-means."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

STARTS = 4
_MOST_STEPS = 100

Points = Float[Array, "points features"]
Centres = Float[Array, "clusters features"]


def kmeans(
    points: Points, weights: Float[Array, " points"], chances: Float[Array, "starts clusters"]
) -> Centres:
    """The best centres that Lloyd's iteration finds from a few k-means++ starts.

    `chances` are uniform random numbers. With fewer distinct points than clusters, some centres
    repeat and their clusters stay empty.
    """

    def run(chances: Array) -> tuple[Array, Array]:
        centres = _iterate(points, weights, _seed(points, weights, chances))
        return centres, weights @ _distances(points, centres).min(axis=1)

    centres, spreads = jax.vmap(run)(chances)
    return centres[spreads.argmin()]


def nearest(points: Points, centres: Centres) -> Int[Array, " points"]:
    """The label of each point."""
    return _distances(points, centres).argmin(axis=1)


def cluster_means(
    points: Points, weights: Float[Array, " points"], labels: Int[Array, " points"], empty: Centres
) -> Centres:
    """The weighted mean of each cluster. One without weight gets its row of `empty`."""
    shares = (labels[None] == jnp.arange(len(empty))[:, None]) * weights[None]
    totals = shares.sum(axis=1, keepdims=True)
    return jnp.where(totals > 0, (shares / jnp.where(totals > 0, totals, 1.0)) @ points, empty)


def _distances(points: Points, centres: Centres) -> Float[Array, "points clusters"]:
    return ((points[:, None] - centres[None]) ** 2).sum(axis=-1)


def _seed(points: Points, weights: Array, chances: Array) -> Centres:
    """Draw each centre with odds that grow with the squared distance from the earlier ones."""

    def draw(gaps: Array, chance: Array) -> tuple[Array, Array]:
        odds = jnp.cumsum(weights * jnp.where(jnp.isinf(gaps), 1.0, gaps))
        centre = points[(odds > chance * odds[-1]).argmax()]
        return jnp.minimum(gaps, _distances(points, centre[None])[:, 0]), centre

    return lax.scan(draw, jnp.full(len(points), jnp.inf), chances)[1]


def _iterate(points: Points, weights: Array, centres: Centres) -> Centres:
    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        centres, before, _, steps = state
        labels = nearest(points, centres)
        moved = (labels != before).any()
        return cluster_means(points, weights, labels, centres), labels, moved, steps + 1

    start: tuple[Array, ...] = (centres, jnp.full(len(points), -1), jnp.array(True), jnp.array(0))
    return lax.while_loop(lambda state: state[2] & (state[3] < _MOST_STEPS), step, start)[0]
