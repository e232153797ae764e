import copy
import itertools
import math
import re
import tracemalloc

import jax
import numpy as np
import pytest

from jaxmsuq._chaos.families import Binomial
from jaxmsuq._chaos.indices import IndexSet, as_index_set, total_degree
from jaxmsuq._chaos.variables import Normal
from jaxmsuq._errors import TooLargeError
from jaxmsuq._linalg import memory


def members(indices):
    return set(map(tuple, indices.array.tolist()))


def test_the_order_is_graded_with_the_first_variable_first():
    expected = [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    assert np.asarray(total_degree(2, 2)).tolist() == expected
    assert IndexSet(expected[::-1]).array.tolist() == expected


@pytest.mark.parametrize(("variables", "order"), [(1, 7), (5, 10), (64, 2), (70, 0)])
def test_total_degree_has_a_binomial_size(variables, order):
    indices = total_degree(variables, order)
    assert len(members(indices)) == len(indices) == math.comb(variables + order, order)
    assert indices.array.sum(axis=1).max() == order


@pytest.mark.parametrize("seed", range(5))
def test_caps_and_tensors_match_a_plain_enumeration(seed):
    random = np.random.default_rng(seed)
    caps, order = random.integers(0, 4, size=4), int(random.integers(0, 7))
    box = set(itertools.product(*(range(cap + 1) for cap in caps)))
    assert members(IndexSet.tensor(4, caps)) == box
    assert members(total_degree(4, order, caps)) == {a for a in box if sum(a) <= order}


@pytest.mark.parametrize("seed", range(5))
def test_the_weighted_set_has_the_largest_weights_and_is_closed(seed):
    random = np.random.default_rng(seed)
    importance, size = random.integers(1, 5, size=3) * 1e-15, int(random.integers(1, 60))
    weights = importance / (2 * importance.max())
    indices = as_index_set(IndexSet.weighted(importance, size), [Normal()] * 3)
    largest = np.sort((weights ** IndexSet.tensor(3, 20).array).prod(axis=1))[-size:]
    np.testing.assert_allclose(np.sort((weights**indices.array).prod(axis=1)), largest)


def test_terms_count_by_their_distance_from_a_constant():
    wave = np.array([[1.0, -1.0, 1.0], [-1.0, 1.0, -1.0]])
    terms = np.stack([np.full((2, 3), 0.1), 7 + 0.3 * wave, wave])
    assert IndexSet.weighted(terms, 12) == IndexSet.weighted([0, 0.3, 1], 12)
    assert IndexSet.weighted(terms, 12).array.max(axis=0).tolist() == [0, 2, 6]


def test_equal_sets_share_a_compilation_and_cannot_be_changed():
    traces = []
    function = jax.jit(lambda indices: traces.append(len(indices)), static_argnums=0)
    source = np.array([[0], [1]])
    own = IndexSet(source)
    source[1] = 5
    for indices in (total_degree(1, 1), own, copy.deepcopy(own), IndexSet([[0], [2]])):
        function(indices)
    assert len(traces) == 2
    with pytest.raises(ValueError, match="read-only"):
        own.array[0] = 1


def test_positions_find_members_and_mark_others():
    rows = np.array([[0, 2], [9, 9], [0, 0], [-1, 0], [1, 0]])
    assert total_degree(2, 2).positions(rows).tolist() == [5, -1, 0, -1, 1]


def test_a_total_degree_respects_finite_supports():
    assert as_index_set(3, [Binomial(1, 0.5), Normal()]) == total_degree(2, 3, [1, 3])


@pytest.mark.parametrize(
    ("build", "size", "shown"),
    [
        (lambda order: total_degree(20, order), 20, "137,846,528,820 polynomials"),
        (lambda order: IndexSet.tensor(10, order), 9, "10,000,000,000 polynomials"),
        (lambda size: IndexSet.weighted([1, 2], size), 10**12, "1,000,000,000,000 polynomials"),
    ],
)
def test_a_huge_set_is_refused_unallocated_with_the_largest_that_fits(
    monkeypatch, build, size, shown
):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2 * 10**6)
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=shown) as refusal:
        build(size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6
    largest = int(re.search(r"=(\d+)", str(refusal.value))[1])
    assert len(build(largest)) > 1
    with pytest.raises(TooLargeError):
        build(largest + 1)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (-1, "order must be an integer of at least 0, got -1"),
        (2.5, "order must be an integer of at least 0, got 2.5"),
        ([2, 3], r"order must be integers of shape .* got int64 of shape \(2,\)"),
        ([[0, 0], [1]], "order must be integers of shape"),
        ([[0.0, 0.0]], "order must be integers .* got float64"),
        ([[0, 0], [0, -1]], "order must not have negative degrees, got -1"),
        ([[0, 1]], "order must have the zero index"),
        ([[0, 0], [0, 1], [0, 1]], r"order must not repeat an index, got \[0, 1\]"),
        ([[0, 0], [1, 0], [1, 1]], r"downward closed, got \[1, 1\] without \[0, 1\]"),
        (total_degree(3, 1), "order must have a column for each of the 2 variables, got 3"),
        (total_degree(2, 2), "order must have a degree below 2 in variable 1.* got 2"),
    ],
)
def test_a_bad_order_is_named(order, message):
    with pytest.raises(ValueError, match=message):
        as_index_set(order, [Normal(), Binomial(1, 0.5)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: total_degree(2, 3, [1]), r"caps must be one integer, or one for each.*\[1\]"),
        (lambda: IndexSet.tensor(2, [1, -1]), r"order\[1\] must be .* got -1"),
        (lambda: IndexSet.weighted([1, -1], 3), "importance must not be negative, got -1"),
        (lambda: IndexSet.weighted([0, 0], 3), "importance must be positive for some variable"),
        (lambda: IndexSet.weighted(2, 3), "importance must have a number for each variable"),
        (lambda: IndexSet.weighted([1, 2], 0), "size must be an integer of at least 1, got 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
