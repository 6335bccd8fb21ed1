"""Each family's kernels against its naive twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.objectives.base import parts_of
from tests import naive
from tests.cases import KINDS, cases

SEEDS = st.integers(0, 2**32)


def utility(case):
    """The naive f, and the size of its rounding errors. `PMedian`'s twin gives costs, so it is f itself."""
    f = case.f if case.kind == "pmedian" else case.value
    return f, 1e-11 * max(abs(f(list(range(size)))) for size in range(case.n + 1))


def random_sets(n, seed):
    random = np.random.default_rng(seed)
    return [
        np.flatnonzero(random.random(n) < random.random()).tolist() for _ in range(random.integers(1, 26))
    ]


@given(cases(), SEEDS)
def test_marginal_gains_match_the_twin(case, seed):
    """The bulk kernels, at every remainder of their blocks of four sets."""
    f, error = utility(case)
    sets = random_sets(case.n, seed)
    values, gains = fast.marginal_gains(case.f, sets)
    assert values == pytest.approx([f(chosen) for chosen in sets], abs=error)
    assert gains[-3:] == pytest.approx(np.array([naive.gains(f, case.n, s) for s in sets[-3:]]), abs=error)
    assert gains[0] == pytest.approx(naive.gains(f, case.n, sets[0]), abs=error)
    assert case.f(sets[0]) == pytest.approx(f(sets[0]), abs=error)


@given(cases(("facility", "pmedian", "coverage", "influence")), SEEDS)
def test_incremental_gains_match_the_bulk_ones(case, seed):
    """These families have kernels of their own for batches; the search uses push and gain."""
    marks = np.random.default_rng(seed).random((6, case.n)) < 0.4
    for ours, theirs in zip(
        parts_of(case.f).kernel._replace(bulk=None).gains(marks),
        parts_of(case.f).kernel.gains(marks),
        strict=True,
    ):
        assert ours == pytest.approx(theirs, abs=utility(case)[1])


@given(cases(("pmedian",)), SEEDS)
def test_a_pmedian_saving_is_a_difference_of_costs(case, seed):
    served = [chosen for chosen in random_sets(case.n, seed) if np.isfinite(case.value(chosen))]
    everything = list(range(case.n))
    for chosen in served:
        extra = case.value(chosen) - case.value(everything)
        error = 1e-12 * (case.f(everything) + case.value(chosen))
        assert case.f(everything) - case.f(chosen) == pytest.approx(extra, abs=error)


@given(cases(KINDS), st.integers(0, 9))
def test_greedy_prefixes_take_a_largest_gain_each_time(case, k):
    """Lazy evaluation must divide a stale gain by γ, and must not be used without one."""
    f, error = utility(case)
    order, values = fast.greedy_prefixes(case.f, min(k, case.n))
    assert len(set(order)) == len(order) == min(k, case.n)
    assert values == pytest.approx([f(sorted(order[:size])) for size in range(len(order) + 1)], abs=error)
    for size, element in enumerate(order):
        gains = naive.gains(f, case.n, sorted(order[:size]))
        assert gains[element] >= np.delete(gains, order[:size]).max() - error


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
@pytest.mark.parametrize("density", [0.1, 0.7])
def test_long_columns(store, density):
    """Columns that fill the vector loops, and several words of bits."""
    random = np.random.default_rng(0)
    matrix, weights = random.random((331, 12)) * (random.random((331, 12)) < density), random.random(331)
    for f, twin in [
        (fast.FacilityLocation(store(matrix), weights), naive.facility(matrix, weights)),
        (fast.Coverage(store(matrix > 0), weights), naive.facility(matrix > 0, weights)),
        (fast.Influence(store(matrix), weights), naive.influence(matrix, weights)),
    ]:
        order, values = fast.greedy_prefixes(f, 4)
        assert values == pytest.approx([twin(order[:size]) for size in range(5)])
        assert f.gains(order[:2]) == pytest.approx(naive.gains(twin, 12, order[:2].tolist()))


def test_of_equal_gains_greedy_takes_the_first():
    assert fast.greedy_prefixes(fast.FacilityLocation(np.eye(5)), 3)[0].tolist() == [0, 1, 2]


def test_sets_may_be_an_array_ragged_or_none():
    f = fast.FacilityLocation([[1, 2, 4], [3, 1, 0]])
    assert fast.marginal_gains(f, np.array([[0, 1], [2, 2]]))[0].tolist() == [5, 4]
    assert fast.marginal_gains(f, [(), {2, 0}, range(2)])[0].tolist() == [0, 7, 5]
    assert fast.marginal_gains(f, [])[1].shape == (0, 3)
