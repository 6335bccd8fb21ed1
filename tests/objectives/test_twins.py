"""Identical candidates are found, among few columns and among many."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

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
