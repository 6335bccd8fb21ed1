"""`greedy` as a method."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from tests.cases import WITH_GAMMA, assert_sound, cases, make_constraints, ranked_values


@given(cases(), st.integers(0, 2**32))
def test_its_set_is_feasible_and_its_bound_true(case, seed):
    limits = make_constraints(case.n, seed)
    if values := ranked_values(case, **limits):
        result = fast.solve(case.f, method="greedy", **limits)
        assert result.status in ("heuristic", "optimal")
        if math.isfinite(result.value):
            assert_sound(case, result, values[0], **limits)


@given(cases([kind for kind in WITH_GAMMA if kind != "pmedian"]), st.integers(1, 9))
def test_its_bound_is_as_tight_as_the_guarantee(case, k):
    result, empty = fast.solve(case.f, min(k, case.n), method="greedy"), case.value([])
    guarantee = empty + (result.value - empty) / -math.expm1(-result.gamma)
    assert result.bound <= guarantee + 1e-9 * abs(guarantee)


def test_it_is_lazy():
    assert fast.solve(fast.generate("inf", 200, 20, gamma=1), 20, method="greedy").stats.evaluations < 1000


def test_it_refuses_top_by_name():
    with pytest.raises(fast.InputError, match="cannot honour top"):
        fast.solve(fast.FacilityLocation([[1, 2]]), 1, method="greedy", top=2)


@given(st.floats(0.5, 0.99), st.floats(0.1, 2), st.integers(2, 4))
def test_the_bound_allows_for_elements_that_help_each_other(own, bonus, k):
    """Greedy takes the first k, which are worth 1 each; the last k are worth less alone, and may be more together."""
    mutual = np.zeros((2 * k, 2 * k))
    mutual[k:, k:] = bonus * (1 - np.eye(k))
    f = fast.Pairwise([1] * k + [own] * k, mutual)
    result = fast.solve(f, k, method="greedy")
    assert result.selected == tuple(range(k))
    assert result.bound >= f(range(k, 2 * k))
