"""Fine-grid solves for single outcomes, which collocation and sampling repeat."""

import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._fem.system import Discretization, System
from .coefficients import Coefficient
from .quantities import Quantity, measure
from .sources import Source, load_at


@final
class OutcomeSolver(eqx.Module):
    """A problem, a source and a quantity, as a function of the variables."""

    discretization: Discretization
    coefficient: Coefficient
    source: Source
    quantity: Quantity | None

    def __call__(self, xi: Float[Array, " variables"], system: System | None = None) -> Array:
        """The quantity at `xi`. `system` is the factorization there, if one is at hand."""
        discretization = self.discretization
        if system is None:
            system = discretization.factorize(
                self.coefficient(xi[: len(self.coefficient.variables)])
            )
        load = load_at(self.source, discretization.grid, xi)
        values = discretization.solve(system, load)
        return measure(self.quantity, discretization, system.form, values, load)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the quantity."""
        return jax.eval_shape(_measure_zero, self).shape

    @property
    def floats(self) -> int:
        """What one solve works on."""
        discretization = self.discretization
        return discretization.working_floats + 8 * math.prod(discretization.grid.node_shape)


@jax.jit
def _measure_zero(solver: OutcomeSolver) -> Array:
    discretization, grid = solver.discretization, solver.discretization.grid
    form, zero = discretization.stiffness(jnp.ones(grid.shape)), jnp.zeros(grid.node_shape)
    return measure(solver.quantity, discretization, form, zero, zero)
