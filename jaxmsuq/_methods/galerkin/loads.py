"""The chaos coefficients of a source's load."""

import jax
import jax.numpy as jnp

from ..._fem.grid import Grid
from ..._problem.coefficients import Coefficient
from ..._problem.coupled.fields import expand
from ..._problem.coupled.operator import Modes
from ..._problem.expansion import StochasticBasis
from ..._problem.sources import Source, load_vector


def load_modes(source: Source, grid: Grid, basis: StochasticBasis) -> Modes:
    """The chaos coefficients of the source's load vector."""
    fixed = tuple(part for part in source if not isinstance(part, Coefficient))
    random = tuple(
        expand("source", part, basis.indices)
        for part in source
        if isinstance(part, Coefficient) and basis.indices is not None
    )
    return _assemble_loads(fixed, random, grid, len(basis.degrees))


@jax.jit(static_argnums=3)
def _assemble_loads(fixed: Source, random: Source, grid: Grid, count: int) -> Modes:
    loads = jnp.zeros((*grid.node_shape, count))
    if random:
        loads = jax.vmap(load_vector, (0, None), -1)(random, grid)
    return loads.at[..., 0].add(load_vector(fixed, grid)) if fixed else loads
