"""Presolve before the route is chosen."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.objectives.common import merging
from asfm.solvers.run import presolve
from asfm.solvers.search import rounds
from tests.cases import assert_solves, cases, make_constraints
from tests.hurry import hurried, tune


@given(
    cases(("coverage", "facility", "pmedian", "opening"), smallest=5),
    st.integers(0, 2**32),
    st.sampled_from([{"few_pairs": 0, "deep": 0, "many_sites": 0}, {}]),
)
def test_every_route_is_right_after_it(case, seed, route):
    with hurried() as patch:
        tune(patch, many_rows=0, rows_per_candidate=0, **route)
        assert_solves(case, "auto", make_constraints(case.n, seed), tolerance=1e-6)


@pytest.fixture(scope="module")
def tall():
    """200,000 clients of 60 kinds, and the value of every set of three sites."""
    random = np.random.default_rng(0)
    kinds, kind = random.random((60, 24)) < 0.15, random.integers(60, size=200_000)
    weights = 0.1 * np.bincount(kind)
    values = [weights @ kinds[:, s].any(axis=1) for s in itertools.combinations(range(24), 3)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "FEWEST_CLIENTS", math.inf)  # as in a pickle of version 1
        return fast.Coverage(sparse.csr_array(kinds)[kind], np.full(len(kind), 0.1)), sorted(values)[::-1]


@pytest.mark.parametrize("options", [{}, {"top": 3}, {"method": "mip"}, {"executor": ThreadPoolExecutor(2)}])
def test_many_equal_clients_are_merged_first(tall, options, monkeypatch):
    (f, values), widths, presolved = tall, [], presolve.presolved

    def watched(*given, **named):
        widths.append((answer := presolved(*given, **named))[0].kernel.width)
        return answer

    monkeypatch.setattr(presolve, "presolved", watched)
    monkeypatch.setattr(rounds, "quick_search", lambda run: None)  # which would solve it
    result = fast.solve(f, 3, **options)
    assert widths[0] < 100
    assert result.status == "optimal"
    assert [one.value for one in result.solutions] == pytest.approx(
        values[: options.get("top", 1)], rel=1e-12
    )


def test_a_target_is_reached_on_the_merged_clients(tall):
    f, values = tall
    assert fast.solve_target(f, values[0] * (1 - 1e-9)).value == 3
    assert fast.solve_target(f, values[0] * (1 + 1e-9)).value == 4


def test_merged_weights_keep_their_digits():
    weights = np.full(10**6, 0.1)
    f = parts_of(fast.Coverage(np.ones((len(weights), 1), bool), weights))
    merged = f.presolve(None, np.arange(0), np.arange(1), False)[0]
    assert merged.scores.of(np.arange(1)) == pytest.approx(math.fsum(weights), rel=1e-14, abs=0)
