"""The exact ratio and the sampling check, and with them every objective's monotonicity and proved γ."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from tests import naive
from tests.cases import KINDS, cases


def assert_true(f, witness):
    assert set(witness.smaller) <= set(witness.larger)
    assert witness.element not in witness.larger
    for members, gain in ((witness.smaller, witness.smaller_gain), (witness.larger, witness.larger_gain)):
        assert f([*members, witness.element]) - f(members) == pytest.approx(gain, abs=1e-9)


@given(cases(largest=6, extreme=False), st.integers(0, 7))
def test_the_ratios_are_those_of_the_definition(case, size):
    found = fast.submodular_ratio(case.f, size)
    gamma, gamma_bar, least = naive.ratios(case.f, case.n, min(size, case.n))
    assert (found.gamma, found.gamma_bar) == pytest.approx((gamma, gamma_bar), abs=1e-6)
    assert found.monotone == (least == 0) == (found.decrease is None)
    assert (found.witness is None) == (found.gamma == 1)
    if found.witness:
        assert_true(case.f, found.witness)
        assert max(found.witness.smaller_gain, 0) == pytest.approx(
            gamma * found.witness.larger_gain, abs=1e-9
        )
    if found.decrease:
        assert_true(case.f, found.decrease)
        assert found.decrease.larger_gain == pytest.approx(least)


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data(), size=st.integers(1, 7))
def test_objectives_are_monotone_and_their_bounds_lie_under_the_exact_ratio(kind, data, size):
    f = data.draw(cases([kind], largest=7)).f
    found = fast.submodular_ratio(f, size)
    assert found.monotone or (kind == "pairwise" and f.gamma_bound(size) == 0)
    assert f.gamma_bound(size) <= found.gamma + 1e-6
    assert found.gamma <= found.gamma_bar <= 1
    assert found.gamma >= found.gamma_bar ** max(size - 1, 1) - 1e-6 or not found.monotone


def test_too_many_sets_are_refused_with_a_size_that_will_do():
    f = fast.generate("loc", 300, 3, gamma=1.0)
    with pytest.raises(fast.InputError, match=r"at most 3.*check_ratio"):
        fast.submodular_ratio(f)
    assert fast.submodular_ratio(f, 2).gamma == 1


@given(cases(largest=7), st.integers(0, 99))
def test_samples_never_refute_the_true_ratio(case, seed):
    exact = fast.submodular_ratio(case.f)
    if exact.monotone and exact.gamma > 0:
        check = fast.check_ratio(case.f, exact.gamma, samples=10, seed=seed)
        assert not check.refuted
        assert check.at_most >= exact.gamma - 1e-9
        assert "cannot prove" in str(check)


def test_samples_refute_a_false_ratio_where_enumeration_is_refused():
    f = fast.Oracle(lambda chosen: len(chosen) ** 1.5, 60, gamma=1.0)
    check = fast.check_ratio(f, 0.5, samples=30)
    assert check.refuted
    assert_true(f, check.witness)
    assert check.witness.smaller_gain < 0.5 * check.witness.larger_gain
    assert check.at_most == pytest.approx(check.witness.smaller_gain / check.witness.larger_gain)
    assert not fast.check_ratio(f, 0.5, size=2, samples=30).refuted  # 1 / (2^1.5 − 1) is 0.547


def test_samples_refute_monotonicity():
    f = fast.Pairwise(np.ones(30), np.full((30, 30), -0.3))
    check = fast.check_ratio(f, 1.0)
    assert "monotonicity is refuted" in str(check)
    assert_true(f, check.witness)
    assert check.witness.larger_gain < 0


@pytest.mark.parametrize("wrong", [{"gamma": 0}, {"gamma": 1, "samples": 0}, {"gamma": 1, "size": -1}])
def test_bad_arguments_are_named(wrong):
    with pytest.raises(fast.InputError, match=list(wrong)[-1]):
        fast.check_ratio(fast.FacilityLocation([[1.0]]), **wrong)
