"""`Modular`, `Concave`, `f + g` and `c * f`, as a user meets them."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from tests.hurry import hurried

BENEFIT = np.array([[4.0, 0, 1], [0, 3, 1], [1, 1, 3]])
F = fast.FacilityLocation(BENEFIT, labels=list("abc"))


def test_values_and_gains_add_up():
    f = np.float64(2) * F + fast.Modular([1, -7, 0]) * 0.5
    assert f([0, 1]) == 2 * 8 - 3
    assert f.gains([0]) == pytest.approx([0, 2.5, 6])
    assert (f.labels, repr(f)) == (F.labels, "2 * FacilityLocation(n=3) + 0.5 * Modular(n=3)")
    assert sum([F, F, F])([2]) == 15


def test_gamma_and_monotonicity_follow_from_the_parts():
    perturbed = fast.Perturbed(F, 2, gamma=0.7)
    assert (F + perturbed).gamma_bound() == 0.7
    assert (F + 0 * perturbed).gamma_bound() == (F + fast.Modular([1, 2, 0])).gamma_bound() == 1
    falling = F + fast.Modular([-1, -9, -9])
    assert falling.gamma_bound() == 0
    assert fast.solve(falling, 3).labels == fast.solve(falling).labels == ("a",)
    with pytest.raises(fast.AssumptionError, match="non-decreasing"):
        fast.solve(falling, 2, method="bc-icg")


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_a_modular_part_is_matched_by_label(form):
    f = fast.Modular(form({"c": 9, "a": 0, "b": 0})) + F
    assert (f.labels, f([2])) == (F.labels, 14)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: F + fast.Modular([1, 2]), "differ in number"),
        (lambda: F + fast.Modular([1, 2, 3], labels=list("abx")), "position 2 one has 'c'"),
        (lambda: F + fast.Coverage(np.eye(3), labels=list("cba")), "in the same order"),
        (lambda: F + fast.PMedian(BENEFIT), "states a cost"),
        (lambda: 2 * fast.PMedian(BENEFIT), "states a cost"),
        (lambda: -1 * F, "at least 0"),
        (lambda: F * np.nan, "at least 0"),
        (lambda: fast.Modular([1, np.inf]), "position 1"),
        (lambda: fast.Modular([]), "at least one"),
        (lambda: fast.Concave(-BENEFIT), "negative"),
        (lambda: fast.Concave(BENEFIT, shape="cube"), "unknown shape"),
        (lambda: fast.Concave(BENEFIT, cap=[1, 2]), "one number for each row"),
        (lambda: fast.Concave(BENEFIT, cap=np.nan), "cap has NaN"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(fast.InputError, match=cause):
        make()


def test_a_multiple_is_solved_as_its_objective_is():
    f, seen = fast.generate("loc", 40, 5, gamma=1), []
    plain, result = fast.solve(f, 5, top=2), fast.solve(2.5 * f, 5, top=2, callback=seen.append)
    assert (result.selected, result.stats.nodes) == (plain.selected, plain.stats.nodes)
    assert [one.value for one in result.solutions] == [2.5 * one.value for one in plain.solutions]
    assert seen[-1].value == result.history[-1].bound == result.bound == 2.5 * plain.value


@pytest.mark.parametrize("kind", [fast.FacilityLocation, fast.Coverage, fast.Influence])
def test_a_sum_over_groups_of_clients_is_solved_as_one_objective_is(kind):
    matrix = np.random.default_rng(0).random((90, 60)) ** 4
    matrix = matrix > 0.6 if kind is fast.Coverage else matrix
    whole = fast.solve(kind(matrix, np.repeat([1, 2, 3], 30)), 5)
    result = fast.solve(sum((1 + at) * kind(part) for at, part in enumerate(np.split(matrix, 3))), 5)
    assert (result.selected, result.stats.evaluations) == (whole.selected, whole.stats.evaluations)


def test_a_factor_does_not_make_a_tiny_weight_vanish():
    f = fast.FacilityLocation([[1e200, 0]], [1e-200]) + fast.FacilityLocation([[0, 0.5]])
    assert fast.solve(1e-140 * f, 1).selected == (0,)


def test_terms_that_cancel_leave_the_answer_unproved_with_a_true_bound():
    f = fast.FacilityLocation(np.array([[1e15, 0], [0.01, 0], [0, 0.005]])) + fast.Modular([-1e15, 0])
    result = fast.solve(f, 1)
    assert result.status == "within_gap"
    assert result.bound >= 0.01


def test_a_huge_penalty_that_is_never_paid_spoils_nothing():
    result = fast.solve(0.1 * F + fast.Modular([-1e15, 0.01, 0]), 2)
    assert (result.status, result.labels) == ("optimal", ("b", "c"))


@pytest.mark.parametrize(
    ("shape", "cap", "value"),
    [("linear", None, 10), ("linear", 3, 7), ("sqrt", [4, 9, np.inf], 5), ("log1p", 1, 3 * np.log(2))],
)
def test_concave_values(shape, cap, value):
    assert fast.Concave(sparse.coo_array(BENEFIT), shape=shape, cap=cap)([0, 2]) == pytest.approx(value)


def test_sparse_amounts_stay_sparse():
    """Dense, they would take 80 GB."""
    f = fast.Concave(sparse.diags_array(np.arange(100_000.0)), shape="sqrt")
    assert fast.solve(f, 2, method="greedy").selected == (99_998, 99_999)


def test_pickles_and_identities():
    made = [2 * F, 3 * F, F + fast.Modular([1, 2, 3]), fast.Modular([1, 2, 3])]
    made += [
        fast.Concave(BENEFIT, cap=2),
        fast.Concave(BENEFIT, cap=3),
        fast.Concave(BENEFIT, cap=3, shape="sqrt"),
    ]
    assert len(set(map(fingerprint, made))) == len(made)
    for f in made:
        copy = pickle.loads(pickle.dumps(f))
        assert (copy([0, 2]), copy.labels, fingerprint(copy)) == (f([0, 2]), f.labels, fingerprint(f))


def test_threads_and_executors_agree_with_enumeration():
    random = np.random.default_rng(0)
    f = fast.FacilityLocation(random.random((20, 12))) + fast.Modular(-random.random(12))
    best = max(f(s) for size in range(5) for s in itertools.combinations(range(12), size))
    with hurried(), ThreadPoolExecutor(2) as executor:
        for options in {"threads": 2}, {"executor": executor}:
            assert fast.solve(f, 4, **options).value == pytest.approx(best)
