"""Fixed, evenly spread outcomes of the variables."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._checks import is_concrete
from .variables import Variable


def even_points(
    variables: Sequence[Variable], count: int
) -> Float[Array | np.ndarray, "count variables"]:
    """The first `count` points of one fixed scrambled Sobol sequence, in the variables' units.

    They are moved to the middle of their strata, so for one variable they are the midpoint rule.
    """
    from scipy.stats import qmc  # Importing scipy.stats takes most of a second.

    digits = math.ceil(math.log2(count))
    points = qmc.Sobol(len(variables), rng=0).random_base2(digits)[:count]
    points = (np.floor(points * 2**digits) + 0.5) / 2**digits
    columns = [variable.quantile(p) for variable, p in zip(variables, points.T, strict=True)]
    return np.stack(columns, axis=1) if is_concrete(columns) else jnp.stack(columns, axis=1)
