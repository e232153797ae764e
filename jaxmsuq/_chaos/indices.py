"""Sets of multi-indices, each of which gives a polynomial's degree in every variable."""

import hashlib
import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from jaxtyping import ArrayLike, Int

from .._checks import as_count, is_concrete, refuse_where
from .._errors import TooLargeError
from .._linalg.memory import require_memory
from .arrays import frozen, nonzero_entries, ragged_range
from .variables import Variable, as_variables

_COPIES = 4
"""How many arrays of its final size it takes to build and sort an index set."""


@final
class IndexSet:
    """An immutable set of multi-indices: one row for each polynomial, one column for each variable.

    The rows of `array` are put in graded order: by total degree, and within one by descending
    degree in the first variable, then in the second, and so on. The zero index must be among them.
    """

    __slots__ = ("_array", "_digest")

    def __init__(self, array: ArrayLike | Sequence[Sequence[int]]) -> None:
        self._array = frozen(_as_graded("array", array))
        self._digest = (self._array.shape, hashlib.blake2b(self._array.data).digest())

    @classmethod
    def total_degree(
        cls,
        variables: int | Sequence[Variable],
        order: int,
        caps: int | Sequence[int] | None = None,
    ) -> "IndexSet":
        """Degrees that sum to at most `order`, each at most its entry of `caps` if given.

        `variables` is their number, or the list of them. Without caps there are
        `binomial(variables + order, order)`.
        """
        variables, order = _how_many(variables), as_count("order", order, least=0)
        limits = as_counts("caps", order if caps is None else caps, variables, least=0)

        def floats(order: int) -> float:
            return _COPIES * variables * _count_total_degree(limits, order)

        job = f"The set of {_count_total_degree(limits, order):,.0f} polynomials"
        require_fit(floats, order, f"{job} of total degree {order}", "order={}")
        return cls(within_budget([np.arange(min(cap, order) + 1) for cap in limits], order))

    @classmethod
    def tensor(cls, variables: int | Sequence[Variable], order: int | Sequence[int]) -> "IndexSet":
        """Every degree up to `order` in each variable. `order` may list one for each."""
        variables = _how_many(variables)
        sizes = [cap + 1 for cap in as_counts("order", order, variables, least=0)]

        def floats(order: int) -> float:
            return _COPIES * variables * count_tensor(sizes, order + 1)

        job = f"The tensor set of {count_tensor(sizes, max(sizes)):,.0f} polynomials"
        require_fit(floats, max(sizes) - 1, job, "order={}")
        return cls(np.stack(digits(np.arange(math.prod(sizes)), sizes), axis=1))

    @classmethod
    def weighted(cls, importance: ArrayLike | Sequence[float], size: int) -> "IndexSet":
        """The `size` indices `a` with the largest `prod(w ** a)`, for `w` of at most 1/2.

        These are (74) and (75) of Béreš and Domesová, *The stochastic Galerkin method for Darcy
        flow problem with log-normal random field coefficients*: `w = importance / (2 * max)`.
        `importance` has one number for each variable. It may also be the terms of a `LogAffine`
        coefficient, of shape `(variables, *cells)`: each then counts by its distance from a
        constant. A variable of no importance keeps degree 0.
        """
        importance, size = _as_importance(importance), as_count("size", size)
        job = f"The set of {size:,} polynomials"
        require_fit(lambda size: (_COPIES * len(importance) + 60) * size, size, job, "size={}")
        ranking = np.argsort(-importance, kind="stable")[: np.count_nonzero(importance)]
        costs = np.log(2 * importance.max() / importance[ranking])
        array = np.zeros((size, len(importance)), int)
        array[:, ranking] = _cheapest(costs.tolist(), size)
        return cls(array)

    @property
    def array(self) -> Int[np.ndarray, "polynomials variables"]:
        """The multi-indices, read-only."""
        return self._array

    def positions(self, rows: Int[np.ndarray, "rows variables"]) -> Int[np.ndarray, " rows"]:
        """The place of each of `rows` in this set, or -1 if it is not a member."""
        members, sought = _as_keys(self._array), _as_keys(rows)
        order = np.argsort(members)
        places = order[np.searchsorted(members, sought, sorter=order) % len(members)]
        return np.where(members[places] == sought, places, -1)

    def __len__(self) -> int:
        return len(self._array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._array, dtype=dtype, copy=copy)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IndexSet) and self._digest == other._digest

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexSet, (self._array,)

    def __repr__(self) -> str:
        count, variables = self._array.shape
        degree = self._array[-1].sum()
        return f"IndexSet({count} polynomials in {variables} variables, up to degree {degree})"


total_degree = IndexSet.total_degree


def as_order(order: Any) -> int | IndexSet:
    """A method's `order` argument: a total degree, or an index set in any form."""
    if isinstance(order, IndexSet):
        return order
    if not isinstance(order, list | tuple) and np.ndim(order) == 0:
        return as_count("order", order, least=0)
    return IndexSet(_as_graded("order", order))


def highest_degree(order: int | IndexSet) -> int:
    """The highest degree in any one variable."""
    return order if isinstance(order, int) else int(order.array.max())


def as_index_set(order: Any, variables: Sequence[Variable]) -> IndexSet:
    """An `order` as a downward-closed set.

    A total degree leaves out the polynomials that a variable with few outcomes does not have.
    """
    order = as_order(order)
    if isinstance(order, int):
        caps = [min(order + 1, variable.max_points or order + 1) - 1 for variable in variables]
        return total_degree(len(variables), order, caps)
    check_degrees("order", order, variables)
    _check_downward_closed("order", order)
    return order


def check_degrees(name: str, indices: IndexSet, variables: Sequence[Variable]) -> None:
    """Raise unless `variables` have the polynomials of `indices`."""
    if (width := indices.array.shape[1]) != len(variables):
        raise ValueError(
            f"{name} must have a column for each of the {len(variables)} variables, got {width}"
        )
    for place, degree in enumerate(indices.array.max(axis=0)):
        outcomes = variables[place].max_points
        if outcomes is not None and degree >= outcomes:
            raise ValueError(
                f"{name} must have a degree below {outcomes} in variable {place}, which has only "
                f"{outcomes} outcomes, got {degree}"
            )


def _how_many(variables: int | Sequence[Variable]) -> int:
    if isinstance(variables, Sequence):
        return len(as_variables("variables", variables))
    return as_count("variables", variables)


def as_counts(name: str, value: Any, variables: int, least: int) -> list[int]:
    """One integer for all variables, or one for each, as a list."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return [as_count(name, value, least)] * variables
    if len(value) != variables:
        raise ValueError(
            f"{name} must be one integer, or one for each of the {variables} variables, "
            f"got {value!r}"
        )
    return [as_count(f"{name}[{place}]", entry, least) for place, entry in enumerate(value)]


def within_budget(costs: Sequence[np.ndarray], budget: int) -> Int[np.ndarray, "count variables"]:
    """All `k` with `sum(costs[m][k[m]]) <= budget`. Each list of costs ascends from zero."""
    steps, left = [], np.array([budget])
    for cost in costs:
        parents, entries = ragged_range(np.searchsorted(cost, left, side="right"))
        left = left[parents] - cost[entries]
        steps.append((parents, entries))
    rows, ancestors = np.empty((len(left), len(costs)), int), np.arange(len(left))
    for column, (parents, entries) in reversed(list(enumerate(steps))):
        rows[:, column], ancestors = entries[ancestors], parents[ancestors]
    return rows


def digits(places: Any, sizes: Sequence[int]) -> list[Any]:
    """`np.unravel_index` for any number of axes, and for traced `places`."""
    return [places // math.prod(sizes[axis + 1 :]) % size for axis, size in enumerate(sizes)]


def count_tensor(sizes: Sequence[int], most: int) -> float:
    """The product of `sizes`, each cut to `most`."""
    return math.prod(float(min(size, most)) for size in sizes)


def require_fit(floats: Callable[[int], float], size: int, job: str, choice: str) -> None:
    """Refuse a job whose `floats(size)` values do not fit, naming the largest size that does."""

    def fits(size: int) -> bool:
        try:
            require_memory(floats(size), job, "")
        except TooLargeError:
            return False
        return True

    if fits(size):
        return
    fitting, failing = 0, size
    while failing - fitting > 1:
        middle = (fitting + failing) // 2
        fitting, failing = (middle, failing) if fits(middle) else (fitting, middle)
    require_memory(floats(size), job, f"The largest that fits is {choice.format(fitting)}.")


def _count_total_degree(caps: Sequence[int], order: int) -> float:
    """The sum of the coefficients of `prod(1 + t + ... + t^cap)` up to `t^order`."""
    numerator = {0: 1}
    for cap in caps:
        for power, factor in list(numerator.items()):
            if power + cap < order:
                numerator[power + cap + 1] = numerator.get(power + cap + 1, 0) - factor
    terms = (c * math.comb(order - power + len(caps), len(caps)) for power, c in numerator.items())
    count = sum(terms)
    return float(count) if count < 1e300 else math.inf


def _cheapest(costs: list[float], size: int) -> Int[np.ndarray, "size variables"]:
    """The multi-indices of least `a @ costs`, for positive, ascending costs.

    An index is held as the ascending list of its factors. Repeating the last factor, or replacing
    it by the next variable, reaches every index once and never lowers the cost.
    """
    array = np.zeros((size, len(costs)), int)
    waiting: list[tuple[float, tuple[int, ...]]] = [(costs[0], (0,))]
    for row in array[1:]:
        cost, factors = heapq.heappop(waiting)
        row[:] = np.bincount(factors, minlength=len(costs))
        last = factors[-1]
        heapq.heappush(waiting, (cost + costs[last], (*factors, last)))
        if last + 1 < len(costs):
            dearer = cost + (costs[last + 1] - costs[last])
            heapq.heappush(waiting, (dearer, (*factors[:-1], last + 1)))
    return array


def _as_importance(value: Any) -> np.ndarray:
    if not is_concrete(value):
        raise ValueError("importance must be concrete: make the index set outside jit and grad")
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if not array.ndim or not array.size:
        raise ValueError(f"importance must have a number for each variable, got {value!r}")
    refuse_where(~np.isfinite(array), array, "importance must be finite")
    if array.ndim > 1:
        terms = array.reshape(len(array), -1)
        array = (terms - terms[:, :1]).std(axis=1)
    refuse_where(array < 0, array, "importance must not be negative")
    if not array.any():
        raise ValueError("importance must be positive for some variable, got zero for all")
    return array


def _as_graded(name: str, value: Any) -> np.ndarray:
    """`value` as distinct multi-indices in graded order."""
    claim = f"{name} must be integers of shape (polynomials, variables)"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{claim}, got {value!r}") from error
    if array.ndim != 2 or not array.size or array.dtype.kind not in "iu":
        raise ValueError(f"{claim}, got {array.dtype} of shape {array.shape}")
    refuse_where(array < 0, array, f"{name} must not have negative degrees")
    array = array.astype(np.int64, copy=False)
    array = np.ascontiguousarray(array[np.lexsort([*-array.T[::-1], array.sum(axis=1)])])
    if array[0].any():
        raise ValueError(f"{name} must have the zero index, got {array[0].tolist()} as its lowest")
    if len(repeated := np.flatnonzero((array[1:] == array[:-1]).all(axis=1))):
        raise ValueError(
            f"{name} must not repeat an index, got {array[repeated[0]].tolist()} twice"
        )
    return array


def _as_keys(rows: np.ndarray) -> np.ndarray:
    """Each row as one string of bytes, which can be sorted and searched."""
    rows = np.ascontiguousarray(rows, np.int32)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]


def _check_downward_closed(name: str, indices: IndexSet) -> None:
    for columns, degrees in zip(*(part.T for part in nonzero_entries(indices.array)), strict=True):
        members = indices.array[degrees > 0]
        below = members.copy()
        below[np.arange(len(below)), columns[degrees > 0]] -= 1
        if len(missing := np.flatnonzero(indices.positions(below) < 0)):
            raise ValueError(
                f"{name} must be downward closed, got {members[missing[0]].tolist()} "
                f"without {below[missing[0]].tolist()}"
            )
