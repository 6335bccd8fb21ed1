"""Row weighting for nearly full covers, and the transposition that it and the sparse kernels rest on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.kernels.families.coverage.row_weighting import new_row_weighting, row_weighting_search
from asfm.objectives.common.storage import sparse_columns, to_matrix, transposed
from tests.kernels.families.coverage.solutions import make_problem, walked

SIZES, SEEDS = st.integers(2, 12), st.integers(0, 2**32)


@given(SIZES, SIZES, SEEDS, st.sampled_from([0, 0.3, 1]))
def test_transposition(m, n, seed, density):
    random = np.random.default_rng(seed)
    matrix, weights = random.random((m, n)) * (random.random((m, n)) < density), random.random(m)
    rows, sums = transposed(sparse_columns(sparse.csc_array(matrix)), weights)
    assert (to_matrix(rows, n).toarray() == matrix.T).all()
    assert sums == pytest.approx(weights @ matrix)


@given(SIZES, SEEDS)
def test_its_incremental_state_is_that_of_its_twin(n, seed):
    if (problem := make_problem(n, seed)) is None:
        return
    covers, clients, constraints = problem
    search = new_row_weighting(clients, constraints.limits, constraints.seed, len(constraints.include))
    for members in walked(
        search.current,
        lambda: row_weighting_search(clients, constraints.limits, search, 2e3, 0.0, 0),
        *problem,
    ):

        def met(chosen):
            return search.row_weights @ np.minimum(covers[:, sorted(chosen)].sum(axis=1), clients.times)

        merits = [met({*members} | {j}) - met({*members} - {j}) for j in range(n)]
        assert search.merits.tolist() == merits
        missed = (covers[:, members].sum(axis=1) < clients.times) & (clients.weights > 0)
        assert sorted(search.missed[: search.counts[0]]) == np.flatnonzero(missed).tolist()


def test_it_finds_a_full_cover_long_before_the_tree_would():
    """Without row weighting this takes tens of thousands of nodes."""
    random = np.random.default_rng(0)
    covers, weights = random.random((151, 150)) < 0.15, random.random(151)
    result = fast.solve(fast.Coverage(covers, weights), 10)
    assert (result.status, result.value) == ("optimal", pytest.approx(weights.sum()))
    assert result.stats.nodes < 5000


@pytest.mark.parametrize("seed", range(4))
def test_it_keeps_to_include_and_exclude(seed):
    f = fast.Coverage(np.random.default_rng(seed).random((80, 60)) < 0.2)
    best = fast.solve(f, 7).selected
    limits = {"include": [min({*range(60)} - {*best})], "exclude": best[:3]}
    result = fast.solve(f, 7, **limits)
    for one in result.incumbents:
        assert limits["include"][0] in one.selected
        assert len({*one.selected} - {*best[:3]}) == 7
    assert result.value == fast.solve(f, 7, top=2, **limits).value
