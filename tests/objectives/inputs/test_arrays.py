"""What objectives and `solve` accept, and how they refuse the rest."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import sparse

from asfm import fast
from asfm.objectives.inputs.arrays import Unlabelled, in_order_of_labels
from tests.cases import KINDS, cases

MATRIX = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1], [0, 1, 0]])
FAMILIES = [fast.FacilityLocation, fast.PMedian, fast.Coverage, fast.Influence]
F = fast.FacilityLocation(MATRIX, labels=["a", "b", "c"])
NAN, INF = np.nan, np.inf


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        pd.DataFrame,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        *(
            lambda a, kind=kind: a.astype(kind)
            for kind in (bool, np.uint8, np.float16, np.float32, ">f8", object)
        ),
    ],
)
def test_every_dense_form_gives_the_same_objective(family, form):
    assert (
        family(form(MATRIX), [1, 2, 3, 4]).gains([0]).tolist()
        == family(MATRIX, [1, 2, 3, 4]).gains([0]).tolist()
    )


@pytest.mark.parametrize("family", [fast.FacilityLocation, fast.Coverage, fast.Influence])
@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array])
def test_sparse_input_stays_sparse(family, form):
    """As a dense matrix this would take 320 GB."""
    n = 200_000
    given = form(sparse.coo_array(([1.0, 1.0, 1.0], ([0, 5, n - 1], [7, 7, n - 1])), (n, n)))
    result = fast.solve(family(given), 2)
    assert (result.selected, result.value) == ((7, n - 1), 3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array, sparse.csr_array])
def test_inputs_are_neither_changed_nor_shared(family, form):
    matrix, weights = form(MATRIX * 0.5 + 0.25), np.ones(4)
    entries = matrix.data if sparse.issparse(matrix) else matrix
    before, f = entries.copy(), family(matrix, weights)
    value = fast.solve(f, 1).value
    assert (entries == before).all()
    entries[...] = weights[...] = 0
    assert fast.solve(f, 1).value == value


def test_a_frame_gives_labels_and_a_series_is_matched_by_index():
    frame = pd.DataFrame([[1, 0], [0, 1]], ["p", "q"], ["north", "south"])
    assert fast.solve(fast.FacilityLocation(frame, pd.Series({"q": 5, "p": 1})), 1).labels == ("south",)
    costs = pd.Series({"south": 9, "north": 1})
    assert fast.solve(fast.FacilityLocation(frame, [1, 5]), costs=costs, budget=2).labels == ("north",)
    assert fast.solve(fast.FacilityLocation(frame, [1, 5]), costs=dict(costs), budget=2).labels == ("north",)


@given(cases([kind for kind in KINDS if kind not in ("oracle", "monotone")]))
def test_objectives_and_results_pickle(case):
    result = fast.solve(case.f, case.n)
    f, same = pickle.loads(pickle.dumps((case.f, result)))
    assert same == result
    assert fast.solve(f, case.n).value == result.value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fast.FacilityLocation([[1, 2], [3, NAN]]), "benefit has NaN at row 1, column 1"),
        (lambda: fast.FacilityLocation([[1, INF]]), "inf at row 0, column 1"),
        (lambda: fast.FacilityLocation(sparse.csr_array([[0, -1]])), "negative value, -1.0 at row 0, column 1"),
        (lambda: fast.FacilityLocation(pd.DataFrame({"x": [1, None]})), "row 1, column 0 ('x')"),
        (lambda: fast.FacilityLocation([[1, "2"]]), "benefit[0, 1] is '2'"),
        (lambda: fast.FacilityLocation([[1j]]), "real numbers"),
        (lambda: fast.FacilityLocation([[1, 2], [3]]), "rows of equal length"),
        (lambda: fast.FacilityLocation([1, 2]), "has shape (2,)"),
        (lambda: fast.FacilityLocation(np.empty((3, 0))), "at least one row and column"),
        (lambda: fast.FacilityLocation([[1e308], [1e308]]), "too large"),
        (lambda: fast.FacilityLocation([[1], [2]], [1, -1]), "weights has a negative value, -1.0 at position 1"),
        (lambda: fast.FacilityLocation([[1], [2]], [1]), "one number for each row (2)"),
        (lambda: fast.FacilityLocation([[1]], labels=["a", "b"]), "2 labels for 1 candidates"),
        (lambda: fast.Influence([[0.5, 1.5]]), "q has 1.5 at row 0, column 1: it must be in [0, 1]"),
        (lambda: fast.Coverage([[1, NAN]]), "covers has NaN at row 0, column 1"),
        (lambda: fast.PMedian([[1, -2]]), "distance has a negative value"),
        (lambda: fast.PMedian([[1], [NAN]]), "the client in row 1"),
        (lambda: fast.PMedian([[1]], unserved=-1), "unserved has a negative value"),
        (lambda: fast.solve(fast.PMedian([[1, INF], [INF, 1]]), 1), "serves every client"),
        (lambda: fast.Pairwise([1, 1], [[0, 1], [2, 0]]), "r[0, 1] is 1.0 and r[1, 0] is 2.0"),
        (lambda: fast.Pairwise([1], [[0, 1], [1, 0]]), "r must be 1 by 1"),
        (lambda: fast.Perturbed(fast.Pairwise([1, 1], [[0, 1], [1, 0]]), 1), "base must be submodular"),
        (lambda: fast.Perturbed(F, 2, gamma=0), "gamma"),
        (lambda: fast.Oracle(3, 2, gamma=1), "fn must be a function"),
        (lambda: fast.Oracle(len, 2, gamma=1.1), "gamma"),
        (lambda: fast.generate("lok", 5, 2), "'lok': choose one of loc"),
        (lambda: fast.Coverage.from_sets({"a": "xy"}), "sets['a']"),
        (lambda: fast.Coverage.from_sets({"a": [1]}, {2: 1}), "no entry for the item 1"),
        (lambda: fast.Coverage.from_points([[0, 0]], [[0]], 1), "2 coordinates each, but sites have 1"),
        (lambda: fast.Coverage.from_points([[95, 0]], [[0, 0]], 1, metric="haversine"), "latitude, then"),
        (lambda: F([3]), "position 3 is outside 0..2"),
        (lambda: F([True, False, True]), "a mask"),
        (lambda: fast.marginal_gains(F, [[0], [-1]]), "sets[1]"),
        (lambda: fast.solve(MATRIX, 1), "must be an objective"),
        (lambda: fast.solve(F), "give k"),
        (lambda: fast.solve(F, 4), "k is 4, but there are only 3"),
        (lambda: fast.solve(F, -1), "k must be"),
        (lambda: fast.solve(F, 1.5), "k must be"),
        (lambda: fast.solve(F, 1, method="simplex"), "'simplex'"),
        *(
            (lambda name=name, bad=bad: fast.solve(F, 1, **{name: bad}), name)
            for name, bad in {
                "gamma": 0, "time_limit": NAN, "gap": -1, "seed": "x", "threads": 0, "top": 0, "master": "cplex",
                "samples": -1, "callback": 3, "executor": 3, "groups": 3,
            }.items()
        ),
        (lambda: fast.solve(F, 1, include=["z"]), "include names 'z'"),
        (lambda: fast.solve(F, 1, include="a", exclude="a"), "both name 'a'"),
        (lambda: fast.solve(F, costs=[1, 1, 1]), "costs and budget go together"),
        (lambda: fast.solve(F, costs=[1, NAN, 1], budget=1), "costs has NaN at position 1"),
        (lambda: fast.solve(F, 1, groups=[(["a"], 2, 1)]), "groups[0] is in conflict with itself"),
    ],
)  # fmt: skip
def test_bad_input_is_named(call, message):
    with pytest.raises(fast.InputError, match=re.escape(message)):
        call()


def test_only_the_constraints_in_conflict_are_named():
    groups = [(["a", "b", "c"], 0, 3), (["b", "c"], 1, 2)]
    with pytest.raises(fast.InputError) as refusal:
        fast.solve(F, 2, include=["a"], costs=[2, 2, 2], budget=3, groups=groups)
    named = [
        name
        for name in ("k = 2", "budget", "groups[0]", "groups[1]", "include")
        if name in str(refusal.value)
    ]
    assert named == ["budget", "groups[1]", "include"]


def test_a_shuffled_series_beside_a_matrix_with_no_index_is_in_doubt():
    """Weights go by position with a warning. Only real labels can match a Series by its index."""
    shuffled = pd.Series([5.0, 1.0], index=[1, 0])
    with pytest.warns(UserWarning, match="by position or by index"):
        assert fast.FacilityLocation(np.eye(2), shuffled)([0]) == 5
    with pytest.raises(fast.InputError, match=r"costs\.sort_index\(\)"):
        in_order_of_labels(shuffled, Unlabelled(range(2)), "costs")
    assert in_order_of_labels(shuffled, (0, 1), "costs").tolist() == [1, 5]
    assert in_order_of_labels(shuffled.sort_index(), Unlabelled(range(2)), "costs").tolist() == [1, 5]
