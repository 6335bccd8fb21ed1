"""Coverage with `times`, and the warnings about entries that are not degrees of cover."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.objectives.base import parts_of
from tests import naive
from tests.cases import Case, assert_solves, cases, make_constraints
from tests.hurry import hurried, tune

SEEDS = st.integers(0, 2**32)


@given(cases(["backup"]), SEEDS)
def test_values_and_gains_are_those_of_the_twin(case, seed):
    chosen = np.flatnonzero(np.random.default_rng(seed).random(case.n) < 0.4).tolist()
    f, noise = pickle.loads(pickle.dumps(case.f)), 1e-14 * case.value(range(case.n))
    assert f(chosen) == pytest.approx(case.value(chosen), rel=1e-14, abs=0)
    assert f.gains(chosen) == pytest.approx(naive.gains(case.value, case.n, chosen), abs=noise)


@given(cases(["backup"], largest=10), SEEDS, st.sampled_from([1, 1, 3]))
def test_the_search_alone_finds_and_proves_the_best(case, seed, top):
    limits = make_constraints(case.n, seed) if seed % 2 else {"k": min(case.n, 2 + seed // 2 % 4)}
    with hurried():
        assert_solves(case, "search", limits, top)


@given(cases(["backup"]), SEEDS)
def test_so_does_the_compact_model(case, seed):
    with hurried():
        assert_solves(case, "mip", make_constraints(case.n, seed), tolerance=1e-6)


def test_the_builders_take_times():
    sets = {"a": [1, 2], "b": [2, 3], "c": [1, 2, 3]}
    assert fast.Coverage.from_sets(sets, times=2)([0, 1]) == 1
    assert fast.Coverage.from_sets(sets, {1: 1, 2: 10, 3: 100}, times={3: 1, 2: 3, 1: 2})([0, 2]) == 101
    line = np.arange(4.0)[:, None]
    f = fast.Coverage.from_points(line, line, 1, times=[1, 2, 2, 2])
    assert f.assignment([0, 2]).tolist() == [0, 0, -1, -1]
    assert f.gamma_bound() == 0


def test_once_is_plain_coverage():
    assert fast.Coverage(np.eye(2), times=[1, 1]).gamma_bound() == 1
    assert "times" not in fast.Coverage(np.eye(2), times=1).__getstate__()["definition"]


@pytest.mark.parametrize("times", [0, 1.5, "2", True, None, [1, 0], [1, 2.5], [1, np.nan], [1, 2, 3]])
def test_times_must_be_whole_numbers_from_one(times):
    with pytest.raises(fast.InputError, match="times"):
        fast.Coverage(np.eye(2), times=times)


def test_times_needs_zeros_and_ones():
    with pytest.raises(fast.InputError, match="row 1, column 1: with times it must be 0 or 1"):
        fast.Coverage([[1, 0], [0, 0.5]], times=2)


@pytest.mark.parametrize(
    ("covers", "message"),
    [
        (pd.DataFrame([(1, 2, 2), (2, 2, 1)]), "every candidate covers every client.*covers == 1"),
        (sparse.csr_array([[1, 2], [2, 1]]), "every candidate covers every client"),
        ([[5, 3], [2, 4]], "goes up to 5"),
        ([[1, 0], [0, 99]], "goes up to 99"),
        ([[0, 410.5], [410.5, 0]], "distances"),
    ],
)
def test_codes_ratings_and_distances_draw_a_warning(covers, message):
    with pytest.warns(UserWarning, match=message):
        fast.Coverage(covers)


@pytest.mark.parametrize("covers", [np.ones((2, 2)), [[0.5, 1], [1, 0.2]], np.zeros((2, 2))])
def test_degrees_of_cover_do_not(covers):
    with warnings.catch_warnings(action="error"):
        fast.Coverage(covers)


@given(SEEDS, st.sampled_from(["influence", "linear", "sqrt"]), st.booleans(), st.booleans())
def test_another_family_that_amounts_to_coverage_is_solved_as_coverage(seed, shape, is_sparse, is_spoilt):
    """One entry that does not fill its row makes it another function."""
    random, names = np.random.default_rng(seed), list("abcdefg")
    weights, caps = random.random(30), np.ones(30) if shape == "influence" else random.integers(1, 4, 30)
    entries = (random.random((30, 7)) < 0.3) * caps[:, None] * (1.0 + (shape != "influence") * np.arange(7))
    entries[0, :2] = caps[0] * (0.5 if is_spoilt else 1)
    matrix = sparse.csr_array(entries) if is_sparse else entries
    if shape == "influence":
        f = fast.Influence(matrix, weights, labels=names)
    else:
        f = fast.Concave(matrix, weights, shape=shape, cap=caps, labels=names)

    def value(chosen):
        if shape == "influence":
            return weights @ (1 - (1 - entries[:, chosen]).prod(axis=1))
        return weights @ np.minimum(entries[:, chosen].sum(axis=1), caps) ** (0.5 if shape == "sqrt" else 1)

    assert (parts_of(f).structure is None) == is_spoilt
    with hurried() as patch:
        tune(patch, many_rows=0, rows_per_candidate=0)
        method = "mip" if seed % 2 and shape != "sqrt" else "auto"
        result = assert_solves(Case(shape, 7, seed, f, value), method, {"k": 1 + seed % 5}, 1, 1e-6)
    assert result.labels == tuple(names[j] for j in result.selected)
