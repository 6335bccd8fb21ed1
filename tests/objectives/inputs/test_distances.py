"""A distance of 0 is neither lost nor invented, whatever form the matrix has."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from asfm.errors import InputError
from asfm.objectives.inputs.distances import as_distances

NAN = np.nan
PLACES = np.array([[0.0, 1, 7, 2], [1, 0, 7, 3], [7, 7, 0, 4], [2, 3, 4, 0]])
GAPS = np.array([[0, 1, NAN, NAN], [3, 0, NAN, NAN], [NAN, 0, 2, NAN], [NAN, NAN, NAN, 4]])


def stored(dense):
    known = ~np.isnan(dense)
    return sparse.coo_array((dense[known], np.nonzero(known)), dense.shape)


def read(given):
    """The distances, with NaN for an absent pair, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matrix = as_distances(given, "distance")[0]
    if sparse.issparse(matrix):
        entries, matrix = matrix.tocoo(), np.full(matrix.shape, NAN)
        matrix[entries.row, entries.col] = entries.data
    return matrix, " ".join(str(one.message) for one in caught)


def frame(dense, fill):
    return pd.DataFrame(dense).astype(pd.SparseDtype(float, fill))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *((stored(GAPS).asformat(form), GAPS) for form in ("coo", "csr", "csc", "lil", "dok")),
        (stored(GAPS).tobsr((1, 1)), GAPS),
        (frame(GAPS, NAN), GAPS),
        (stored(PLACES).tobsr((2, 2)), PLACES),
        (stored(PLACES).todia(), PLACES),
        (frame(PLACES, 0), PLACES),
        (frame(PLACES[:3] + 1, 0), PLACES[:3] + 1),
        (sparse.dia_array(([[9, 5, 6]], [1]), (2, 3)), [[NAN, 5, NAN], [NAN, NAN, 6]]),
    ],
)
def test_what_is_not_in_doubt_is_read_without_a_word(given, expected):
    np.testing.assert_equal(read(given), (expected, ""))


@pytest.mark.parametrize("given", [stored(GAPS).todia(), stored(GAPS).tobsr((2, 2)), frame(PLACES[:3], 0)])
def test_a_zero_that_may_be_padding_is_refused(given):
    with pytest.raises(InputError, match=r"may be (a distance|distances) or"):
        read(given)


@pytest.mark.parametrize(
    ("given", "expected", "words"),
    [
        (sparse.lil_array(PLACES), PLACES, "0 from itself"),
        (sparse.dok_array(PLACES), PLACES, "0 from itself"),
        (sparse.csr_array(PLACES), np.where(PLACES, PLACES, NAN), "nothing on its diagonal"),
        (sparse.lil_array([[0, 1.0]]), [[NAN, 1]], "lost any distance of 0"),
        (frame([[0, 0, 1.0]], 0), [[NAN, NAN, 1]], "read as absent"),
        (sparse.coo_array(([2.0, 2], ([0, 0], [0, 0]))), [[4]], "more than once"),
    ],
)
def test_zeros_that_scipy_may_have_dropped_are_told(given, expected, words):
    matrix, said = read(given)
    np.testing.assert_equal(matrix, expected)
    assert words in said


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_rounding_below_zero_is_zero_and_no_more(form):
    """A big-M entry does not make a real negative distance look like rounding."""
    given = form(np.array([[-1e-7, 0.5]], np.float32))
    assert read(given)[0].tolist() == [[0, 0.5]]
    assert given.min() < 0
    with pytest.raises(InputError, match="negative"):
        read(form([[-0.01, 1e12]]))
