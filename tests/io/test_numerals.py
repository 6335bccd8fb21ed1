import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm.errors import InputError
from asfm.io.numerals import parse


def values(cells, decimal=None, semicolons=False):
    return parse(cells, decimal, semicolons, lambda index, why: InputError(f"{index}: {why}"))[0].tolist()


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=3),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
)
def test_a_number_is_read_right_or_not_at_all(digits, places, marks):
    """In any convention the answer is the true value or a call for --decimal, which then gives it."""
    decimal, group = marks
    truth = [float(f"{one}e-{places}") for one in digits]
    cells = [f"{x:,.{places}f}".translate(str.maketrans({".": decimal, ",": group})) for x in truth]
    assert values(cells, decimal) == truth
    try:
        outcome = values(cells, semicolons=decimal == ",")
    except InputError as error:
        outcome = str(error)
    assert outcome == truth or "--decimal point" in outcome


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (["7", "1,234"], {}, "1: '1,234' may have a thousands separator"),
        (["1.234"], {"semicolons": True}, "--decimal comma to read 1234"),
        (["1.5", "2,5"], {}, "1: .*different decimal marks"),
        (["1.5"], {"decimal": "comma"}, "not a number with --decimal comma"),
        (["1_000"], {}, "not a number"),
        (["1,23,4"], {}, "not a number"),
        (["$1", "$2", "3 €"], {}, "2: '3 €' and '.1' are in different currencies"),
        (["-$-1"], {}, "not a number"),
        (["5%"], {}, "not a number"),
    ],
)
def test_doubtful_numbers_are_refused(cells, options, cause):
    """The message has the cell and the way out."""
    with pytest.raises(InputError, match=cause):
        values(cells, **options)


def test_amounts_of_money():
    """A spreadsheet saves a cell with its currency's symbol."""
    assert values(["$1,200.50", "-$3", "$ -4", "5"]) == [1200.5, -3, -4, 5]
    assert values(["1.200,50 €", "-3€"]) == [1200.5, -3]


def test_words_for_numbers():
    """Spreadsheets and R write these."""
    cells = ["TRUE", "false", "NA", "", "Inf", "−2", "1E3"]
    np.testing.assert_array_equal(values(cells), [1, 0, np.nan, np.nan, np.inf, -2, 1000])
