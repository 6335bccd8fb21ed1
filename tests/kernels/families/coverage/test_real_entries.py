"""The kernels for covering rows with real entries, against plain and exact arithmetic."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.kernels.families.coverage.exact_rows import exact_rows
from asfm.kernels.families.coverage.set_cover import mark_cheapest
from asfm.kernels.families.coverage.tabu import new_penalty_search, penalty_search
from asfm.objectives.base import parts_of
from asfm.solvers.mincost.core import Core
from asfm.solvers.run.constraints import constrain

SEEDS = st.integers(0, 2**32)


def make_core(random, m=5, n=12):
    matrix = random.random((m, n)) * (random.random((m, n)) < 0.6)
    return Core(np.arange(0), np.arange(n), sparse.csr_array(matrix), 0.3 * matrix.sum(axis=1))


@given(SEEDS, st.sampled_from([0, 3, 30]), st.sampled_from([1e-200, 1, 1e200]))
def test_exact_rows_lose_no_set_and_admit_only_near_misses(seed, spread, scale):
    random = np.random.default_rng(seed)
    amounts = scale * random.choice([0.1, 0.7, random.random()], 6) * 10.0 ** random.integers(-spread, 1, 6)
    total = amounts[: random.integers(1, 7)].sum() * random.choice([1, 1, 1 + 1e-13, 0.6])
    row, (need,) = exact_rows(sparse.csr_array(amounts[None]), np.array([total]), np.array([False]))
    assert 0 < row.data.min() <= row.data.max() <= 1
    for size in range(1, 7):
        for chosen in map(list, itertools.combinations(range(6), size)):
            share = sum(map(Fraction, amounts[chosen])) / Fraction(total)
            exact = sum(map(Fraction, row.data[chosen]))
            assert (share >= 1 - 3e-15) <= (exact >= need) <= (share >= 1 - 1e-14)
            assert exact > 2 * need or exact == row.data[chosen].sum() == row.data[chosen[::-1]].sum()


@given(SEEDS)
def test_the_marked_columns_are_each_row_s_first(seed):
    core, order = make_core(random := np.random.default_rng(seed)), random.permutation(12)
    marks, matrix = np.zeros(12, np.bool_), core.matrix.toarray()[:, order]
    mark_cheapest(core.forms(values=True)[0], order, core.needs.copy(), marks)
    is_wanted = matrix.cumsum(axis=1) - matrix < core.needs[:, None]
    assert (marks[order] == (is_wanted & (matrix > 0)).any(axis=0)).all()


@given(SEEDS, st.sampled_from([5, 12]))
def test_the_tabu_search_s_sums_are_those_of_its_twin(seed, k):
    core, costs = make_core(random := np.random.default_rng(seed)), random.random(12)
    limits, start = core.limits(constrain(parts_of(fast.Modular(costs)), k).limits), np.zeros(12, np.bool_)
    search = new_penalty_search(
        core.forms(values=True), costs, core.needs.copy(), np.zeros(1), start, np.ones(5), 0.2, seed
    )

    def shortfall(chosen):
        return search.weights @ np.maximum(core.needs - core.matrix @ chosen, 0)

    budget = costs.sum()
    for _ in range(6):
        if penalty_search(search, limits, budget, 1e3):
            assert (core.matrix @ search.best >= core.needs - 1e-12).all()
            assert costs @ search.best <= budget + 1e-12
            budget = costs @ search.best
        chosen = search.sign < 0
        changes = [shortfall(chosen ^ flip) - shortfall(chosen) for flip in np.eye(12, dtype=bool)]
        assert search.changes == pytest.approx(changes, abs=1e-9 * search.weights.max())
        assert max(chosen.sum(), search.best.sum()) <= k
    assert k < 12 or budget < costs.sum()
