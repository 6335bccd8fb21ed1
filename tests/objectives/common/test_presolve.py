"""Presolve and the swap search, against brute force."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.kernels.presolve.dominance import drop_dominated
from asfm.objectives.base import parts_of
from asfm.objectives.common.storage import dense_columns, no_columns, sparse_columns, transposed
from asfm.solvers.heuristics.annealing import HeatBathSearch
from asfm.solvers.run.constraints import constrain
from tests import naive
from tests.cases import SUMS, cases, make_constraints

SEEDS = st.integers(0, 2**32)


def constrained(case, seed):
    limits = make_constraints(case.n, seed) if seed % 2 else {"k": case.n // 2}
    scores = {
        s: parts_of(case.f).scores.of(np.array(s, np.int64)) for s in naive.feasible_sets(case.n, **limits)
    }
    assume(scores and max(scores.values()) > parts_of(case.f).scores.lowest)
    error = 1e-12 * max(abs(score) for score in scores.values())
    return constrain(parts_of(case.f), **limits), scores, error


@pytest.mark.parametrize("kind", SUMS)
@given(st.data(), SEEDS, st.booleans())
def test_scores_are_kept_and_a_best_set_stays(kind, data, seed, drop):
    case = data.draw(cases([kind], smallest=4))
    constraints, scores, error = constrained(case, seed)
    small, kept = parts_of(case.f).presolve(
        constraints.limits, constraints.include, constraints.candidates, drop
    )
    left = {s: score for s, score in scores.items() if {*s} <= {*kept, *constraints.include}}
    assert drop or left == scores
    assert max(left.values()) >= max(scores.values()) - error
    assert [small.scores.of(np.array(s, np.int64)) for s in left] == pytest.approx(
        [*left.values()], abs=error
    )


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
def test_each_reduction_fires(store):
    """Rows 0 to 2 are equal, column 0 settles row 3, and column 1 dominates column 3 unless it costs more."""
    f = fast.FacilityLocation(store([[0, 4, 0, 3]] * 3 + [[9, 1, 2, 1], [0, 0, 5, 0]]))
    for limits, expected in ({}, [1, 2]), ({"costs": [1, 2, 1, 1], "budget": 3}, [1, 2, 3]):
        constraints = constrain(parts_of(f), 3, include=[0], **limits)
        small, kept = f._presolved(constraints.limits, constraints.include, constraints.candidates, drop=True)
        assert kept.tolist() == expected
        assert sorted(small.origin._weights) == [1, 3, 8]


@given(cases((*SUMS, "perturbed", "pairwise"), smallest=4), SEEDS)
def test_the_swap_search_ends_at_a_feasible_local_optimum(case, seed):
    constraints, scores, error = constrained(case, seed)
    required = constraints.include.tolist()
    start = list(scores)[seed % len(scores)]
    members = np.array([*required, *(j for j in start if j not in required)], np.int64)
    with parts_of(case.f).opened() as f:
        limits, fixed, pool = constraints.limits, len(required), constraints.candidates
        if f.heuristics.descent:
            better = f.heuristics.descent(limits, members, fixed, pool, 1e9)[0]
        else:
            search = HeatBathSearch(f.kernel, limits, fixed, f.shape.gamma(f.n) == 1, lambda: (members, pool))
            better = search.descend(members, pool, 1e9)[0]
    best = tuple(sorted(better.tolist()))
    assert scores[best] >= scores[start] - error
    nearby = [score for s, score in scores.items() if len(s) == len(best) and len({*s} - {*best}) == 1]
    assert max(nearby, default=-np.inf) <= scores[best] + 1e4 * error


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
@pytest.mark.parametrize("in_order", [True, False])
def test_dominance_takes_little_work_whatever_the_order_of_the_clients(store, in_order):
    """The last of the work allowed finds the last column, which is half of the first."""
    places = np.linspace(0, 1, 600)
    clients = places if in_order else np.random.default_rng(0).permutation(places)
    benefit = np.maximum(0.2 - np.abs(clients[:, None] - places), 0)
    matrix = store(np.column_stack([benefit, 0.5 * benefit[:, 0]]))
    columns = dense_columns(matrix) if store is np.array else sparse_columns(matrix)
    rows = no_columns(600) if store is np.array else transposed(columns, np.zeros(600))[0]
    limits = constrain(parts_of(fast.Modular(np.ones(601))), 5).limits
    for work, dropped in (2 * 600**2, [600]), (600, []):
        alive = np.ones(601, bool)
        drop_dominated(columns, rows, np.zeros(600), limits, np.zeros((601, 10), np.int64), alive, work, True)
        assert np.flatnonzero(~alive).tolist() == dropped
