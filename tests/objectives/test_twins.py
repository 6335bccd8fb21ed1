"""Identical candidates are found, among few columns and among many."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.objectives.common.storage import dense_columns, sparse_columns
from asfm.objectives.twins import equal_columns, first_equal


@given(st.lists(st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 2.0, np.inf]), min_size=1, max_size=30))
def test_each_key_is_sent_to_its_first_place(keys):
    assert first_equal(np.array(keys)).tolist() == list(map(keys.index, keys))


@pytest.mark.parametrize("n", [1, 20, 300])
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([1.0, 1e-30]))
def test_columns_share_a_class_if_and_only_if_they_are_equal(n, seed, m, faint):
    """A faint row makes unequal columns agree in their projection."""
    matrix = np.random.default_rng(seed).integers(2, size=(m, n)).astype(float)
    matrix[0] *= faint
    listed = matrix.T.tolist()
    for columns in dense_columns(matrix), sparse_columns(sparse.csc_array(matrix)):
        assert equal_columns(columns, m).tolist() == list(map(listed.index, listed))


@pytest.mark.parametrize("n", [1, 7, 110])
@given(st.integers(0, 2**32), st.booleans())
def test_pairwise_twins_are_those_whose_exchange_changes_nothing(n, seed, is_faint):
    """A faint difference is lost in the projection. It may hide twins, but must not make any."""
    random = np.random.default_rng(seed)
    kinds, table = random.integers(5, size=n), np.triu(random.integers(0, 3, (5, 5)))
    r, own = np.triu((table + table.T)[np.ix_(kinds, kinds)] * 1.0, 1), 1.0 * (random.random(n) < 0.2)
    r += is_faint * 1e-30 * np.triu(random.random((n, n)) < 1 / n, 1)
    r += r.T
    twins, third = parts_of(fast.Pairwise(own, r)).twins(), 1 - np.eye(n, dtype=np.int8)
    differences = ((r[:, None] != r) * third[:, None] * third).any(axis=2) | (own[:, None] != own)
    found = twins[:, None] == twins
    assert not (found & differences).any()
    assert is_faint or (found | differences).all()


def test_twins_in_a_matrix_of_several_blocks():
    random = np.random.default_rng(0)
    kinds, table = random.integers(300, size=900), random.random((300, 300))
    f = fast.Pairwise(np.zeros(900), (table + table.T)[np.ix_(kinds, kinds)])
    assert parts_of(f).twins().tolist() == first_equal(kinds).tolist()
