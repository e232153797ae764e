"""The Karhunen-Loève expansion of a random field on a grid."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._checks import as_choice, as_count, require_x64
from ..._errors import AccuracyWarning
from ..._fem.grid import Grid, as_grid
from ..._linalg.memory import require_memory
from .assembly import outer_rule
from .bases import Basis, Constant, Legendre, Trigonometric
from .covariance import Kernel, as_kernel, examine, known, on_tensor_grid
from .galerkin import Expansion, expand, require_room
from .matern import Matern
from .rules import shortest_length
from .sizes import default_sizes, enlarged

_BASES = ("legendre", "trigonometric", "constant")
_PIECES_PER_DEGREE = {1: 8.0, 2: 2.0, 3: 1.25}  # By dimension, for the default constant basis.
_UNKNOWN_LENGTH = 1 / 32  # The share of the longest side that a traced length is taken to be.

_RESOLVED = 0.02  # A default basis grows until no mode has more in its last members.
_UNRESOLVED = 0.1  # Under a transformation, where it cannot grow, this gives NaN.
_MOST_ROWS = 4096  # It does not grow beyond blocks of this size,
_MOST_ROUNDS = 4  # nor more often than this.
_QUADRATURE_LIMIT = 5e-3  # The asymmetry of a Galerkin matrix whose integrals have failed.


@final
class KarhunenLoeve(eqx.Module):
    """A truncated expansion `sum(terms[m] * xi[m])`, with uncorrelated `xi` of unit variance.

    Attributes:
        eigenvalues: Of the covariance operator on the box, in descending order.
        terms: `sqrt(eigenvalue) * eigenfunction` at the cell centres. Zero in inactive cells.
        captured: The share of the field's variance that the terms hold.
        basis_size: The number of basis functions that was used along each axis.
    """

    eigenvalues: Float[Array, " modes"]
    terms: Float[Array, "modes *cells"]
    captured: Float[Array, ""]
    basis_size: tuple[int, ...] = eqx.field(static=True)


def karhunen_loeve(
    grid: Grid,
    covariance: Callable[[Array, Array], ArrayLike],
    modes: int,
    *,
    basis: Literal["legendre", "trigonometric", "constant"] = "legendre",
    basis_size: int | Sequence[int] | None = None,
    stationary: bool = False,
) -> KarhunenLoeve:
    """The leading eigenpairs of `(C u)(x) = integral of covariance(x, y) u(y) dy` on the box.

    This is the Galerkin method of Béreš and Domesová, *The stochastic Galerkin method for Darcy
    flow problem with log-normal random field coefficients*. The basis is independent of the cells,
    which only say where the modes are evaluated. A mask does not change the modes: it zeroes the
    terms in inactive cells, and `captured` is then the share at the active cell centres.

    Signs, and the choice and order of modes with equal eigenvalues, follow a fixed rule.
    Eigenvalues below 1e-13 of the largest are rounding: they and their terms are zero. First and
    second derivatives are exact, also where eigenvalues repeat. Under `jit` and `vmap`, a bad
    covariance or a default basis that proves too small gives NaN.

    Args:
        grid: The box, and the cells to evaluate on.
        covariance: A `Matern`, or a function of two points that is written with `jax.numpy`. Each
            point is an array of shape `(dimension,)`, and the result is one number.
        modes: The number of terms.
        basis: Legendre polynomials, the eigenfunctions of the 1D exponential covariance, or
            piecewise constants. The last suit a covariance that jumps between layers.
        basis_size: The number of functions along each axis: one number, or one per axis. By
            default it follows from `modes` and the correlation lengths, and a Legendre basis grows
            until it resolves the modes.
        stationary: Whether a function depends only on `abs(x - y)`, axis by axis. That is checked,
            and is much faster. A `Matern` is always treated so.
    """
    require_x64()
    modes = _check_arguments(grid, modes, basis, stationary)
    kernel = as_kernel(covariance, grid.origin, grid.size)
    stationary = stationary or isinstance(covariance, Matern)
    measured, valid = examine(kernel, stationary)
    extents = np.array(grid.size)
    lengths = _UNKNOWN_LENGTH * extents.max() / extents if measured is None else measured
    if basis_size is None:
        sizes = _default_sizes(covariance, modes, basis, lengths, measured is not None)
    else:
        sizes = _as_sizes(basis_size, grid.dimension, basis, modes)
    _refuse_short_lengths(measured, extents)

    def solve(sizes: tuple[int, ...]) -> tuple[list[Basis], Expansion]:
        require_room(sizes, stationary)
        bases = _make_bases(basis, sizes, kernel, lengths)
        return bases, expand(kernel, bases, modes, stationary, lengths)

    bases, expansion = solve(sizes)
    adaptive = basis_size is None and basis == "legendre"
    for _ in range(_MOST_ROUNDS if adaptive else 0):
        if (larger := _next_sizes(expansion, sizes, stationary)) is None:
            break
        sizes = larger
        bases, expansion = solve(sizes)
    on_host = _report(expansion, sizes, adaptive)
    checks = () if on_host else (valid, adaptive)
    return _on_grid(kernel, bases, expansion, grid.shape, grid.active, checks)


def _check_arguments(grid: Any, modes: Any, basis: Any, stationary: Any) -> int:
    as_grid(grid)
    as_choice("basis", basis, _BASES)
    if not isinstance(stationary, bool):
        raise ValueError(f"stationary must be True or False, got {stationary!r}")
    modes, cells = as_count("modes", modes), math.prod(grid.shape)
    require_memory(
        2.0 * modes * (cells + 4 * modes),
        f"An expansion with modes={modes:,} on {cells:,} cells",
        "Ask for fewer modes, or use a coarser grid.",
    )
    return modes


def _default_sizes(
    covariance: Any, modes: int, basis: str, lengths: np.ndarray, measured: bool
) -> tuple[int, ...]:
    sure = isinstance(covariance, Matern) and (measured or jnp.ndim(covariance.length) == 0)
    sizes = default_sizes(modes, lengths, doubtful=not sure)
    factor = _PIECES_PER_DEGREE[len(sizes)] if basis == "constant" else 1.0
    return enlarged(sizes, np.full(len(sizes), factor))


def _as_sizes(value: Any, dimension: int, basis: str, modes: int) -> tuple[int, ...]:
    entries = value if isinstance(value, Sequence) or np.ndim(value) else (value,) * dimension
    if len(entries) != dimension:
        raise ValueError(f"basis_size must be a number or have {dimension} entries, got {value!r}")
    sizes = tuple(as_count("basis_size", entry) for entry in entries)
    if basis == "constant" and any(size % 2 for size in sizes):
        raise ValueError(f"basis_size must be even for the constant basis, got {value!r}")
    if math.prod(sizes) < modes:
        raise ValueError(
            f"basis_size={value!r} gives {math.prod(sizes)} functions, fewer than modes={modes}"
        )
    return sizes


def _refuse_short_lengths(lengths: np.ndarray | None, extents: np.ndarray) -> None:
    least = shortest_length(len(extents))
    if lengths is not None and lengths.min() < least:
        axis = int(lengths.argmin())
        raise ValueError(
            f"the correlation length must be at least {least:.1g} times the size of the box, got "
            f"{lengths[axis] * extents[axis]:.3g} along axis {axis}, where it is {extents[axis]:g}"
        )


def _make_bases(name: str, sizes: tuple[int, ...], kernel: Kernel, lengths: Any) -> list[Basis]:
    if name != "trigonometric":
        return [Legendre(size) if name == "legendre" else Constant(size) for size in sizes]
    if isinstance(kernel.covariance, Matern):
        lengths = kernel.covariance.length / kernel.size
    else:  # A measured length has no derivative, so it is rounded to keep the basis still.
        lengths = 2.0 ** np.round(np.log2(lengths))
    return list(map(Trigonometric, sizes, jnp.asarray(lengths)))


def _next_sizes(
    expansion: Expansion, sizes: tuple[int, ...], stationary: bool
) -> tuple[int, ...] | None:
    """A larger basis, if one is known to be needed and is affordable."""
    tails = known(expansion.tails)
    if tails is None or not (tails > _RESOLVED).any():
        return None
    larger = enlarged(sizes, np.where(tails > _RESOLVED, 1.4, 1.0))
    rows = math.prod(larger) // (2 ** len(sizes) if stationary else 1)
    return larger if rows <= _MOST_ROWS else None


def _report(expansion: Expansion, sizes: tuple[int, ...], adaptive: bool) -> bool:
    """Raise or warn about a failure. Returns False if the values are traced, and so unknown."""
    tails, asymmetry, least = map(known, (expansion.tails, expansion.asymmetry, expansion.least))
    if tails is None or asymmetry is None or least is None:
        return False
    if not np.isfinite(asymmetry):
        raise ValueError(
            "covariance cannot be expanded: it is NaN or infinite somewhere in the box, or it is "
            "white noise, which is zero for all distinct points"
        )
    if _indefinite(least, asymmetry):
        raise ValueError(
            "covariance is not positive semi-definite: its operator on the box has an eigenvalue "
            f"of {least:.2g} times the largest"
        )
    if asymmetry > _QUADRATURE_LIMIT or (adaptive and tails.max() > _RESOLVED):
        warnings.warn(
            f"basis_size={sizes} does not resolve this covariance, so the modes may be off by "
            f"{max(tails.max() * adaptive, asymmetry):.0%} or more. Pass a larger basis_size, or "
            'basis="constant" if the covariance jumps.',
            AccuracyWarning,
            stacklevel=3,
        )
    return True


def _indefinite(least: Any, asymmetry: Any) -> Any:
    """Whether the least eigenvalue is more negative than errors of quadrature could make it."""
    return least < -1e-3 - 20 * asymmetry


@eqx.filter_jit
def _on_grid(
    kernel: Kernel,
    bases: list[Basis],
    expansion: Expansion,
    shape: tuple[int, ...],
    active: Bool[Array, "*cells"] | None,
    checks: tuple,
) -> KarhunenLoeve:
    """Evaluate the modes. `checks` holds the arguments of `_trusted`, if it is needed."""
    poison = jnp.where(_trusted(kernel, expansion, *checks), 1.0, jnp.nan) if checks else 1.0
    eigenvalues, terms = poison * expansion.eigenvalues, poison * expansion.coefficients
    centers = [(jnp.arange(float(count)) + 0.5) / count for count in shape]
    for basis, line in zip(bases, centers, strict=True):
        terms = jnp.tensordot(terms, basis(line), (1, 1))
    if active is None:
        captured = eigenvalues.sum() / _mean_variance(kernel, bases)
    else:
        terms = terms * active[None].astype(float)
        variances = jnp.where(active, on_tensor_grid(kernel.variance, centers), 0.0)
        captured = jnp.sum(terms**2) / variances.sum()
    sizes = tuple(basis.size for basis in bases)
    return KarhunenLoeve(eigenvalues * jnp.prod(kernel.size), terms, captured, sizes)


def _trusted(kernel: Kernel, expansion: Expansion, valid: Array, adaptive: bool) -> Array:
    trusted = valid & (expansion.asymmetry <= _QUADRATURE_LIMIT)
    trusted &= ~_indefinite(expansion.least, expansion.asymmetry)
    if isinstance(kernel.covariance, Matern):
        shortest = shortest_length(len(kernel.size)) * kernel.size
        trusted &= jnp.all(kernel.covariance.length >= shortest)
    return trusted & (expansion.tails.max() <= _UNRESOLVED) if adaptive else trusted


def _mean_variance(kernel: Kernel, bases: list[Basis]) -> Float[Array, ""]:
    rules = [outer_rule(basis, 3 if basis.pieces > 1 else basis.size + 32) for basis in bases]
    total = on_tensor_grid(kernel.variance, [nodes for nodes, _ in rules])
    for _, weights in rules:
        total = jnp.tensordot(weights, total, 1)
    return total
