"""Sorting and selection against Python's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.order import heapify, pop_largest, rank_by, select, sort_by


@st.composite
def keyed(draw):
    """Keys with ties and infinities, and some of their positions."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    keys = random.choice([np.inf, *random.normal(size=random.integers(1, 200))], 150)
    return keys, random.permutation(150)[: draw(st.sampled_from([0, 1, 2, 9, 40, 100, 101, 150]))]


@given(keyed(), st.booleans())
def test_sorting(case, by_counting):
    keys, elements = case
    before = elements.copy()
    rank_by(keys, elements, np.empty(150), np.empty(150, np.int64)) if by_counting else sort_by(
        keys, elements
    )
    assert keys[elements].tolist() == sorted(keys[before], reverse=True)
    assert sorted(elements) == sorted(before)


@given(keyed(), st.integers(0, 150))
def test_selection(case, count):
    keys, elements = case
    before, count = elements.copy(), min(count, len(elements))
    select(keys, elements, count)
    assert sorted(keys[elements[:count]], reverse=True) == sorted(keys[before], reverse=True)[:count]
    assert sorted(elements) == sorted(before)
    assert count == 0 or keys[elements[0]] == keys[elements[:count]].min()


@given(keyed())
def test_a_heap_yields_in_order(case):
    keys, heap = case
    expected = sorted(keys[heap], reverse=True)
    heapify(keys, heap, 1.0)
    assert [keys[pop_largest(keys, heap[:left])] for left in range(len(heap), 0, -1)] == expected
