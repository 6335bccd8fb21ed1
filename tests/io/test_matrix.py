import numpy as np
import pytest

from asfm.errors import InputError

BODY = [[1, 5], [4, 2]]


@pytest.mark.parametrize(
    ("text", "candidates", "clients"),
    [
        ("1,5\n4,2\n", None, None),
        ("1 5\n4\t2\n", None, None),
        ("A,B\n1,5\n4,2\n", ["A", "B"], None),
        ("# A,B\n1,5\n4,2\n", ["A", "B"], None),
        ("1_1,1_2\n1,5\n4,2\n", ["1_1", "1_2"], None),
        ("p,1,5\nq,4,2\n", None, ["p", "q"]),
        (",A,B\np,1,5\nq,4,2\n", ["A", "B"], ["p", "q"]),
        (",0,1\n0,1,5\n1,4,2\n", ["0", "1"], ["0", "1"]),
        ('"A" "B"\n"p" 1 5\n"q" 4 2\n', ["A", "B"], ["p", "q"]),
        ("client,07,08\np,1,5\nq,4,2\n", ["07", "08"], ["p", "q"]),
        ("Tract ID,A,B\n01,1,5\n02,4,2\n", ["A", "B"], ["01", "02"]),
        ("A,B,who\n1,5,p\n4,2,q\n", ["A", "B"], ["p", "q"]),
        ("who,A,,B\np,1,,5\nq,4,,2\n", ["A", "B"], ["p", "q"]),
        ("Row Labels,A,B,Grand Total\np,1,5,6\nq,4,2,6\nGrand Total,5,7,12\n", ["A", "B"], ["p", "q"]),
    ],
)
def test_labels_are_told_from_data(parse, text, candidates, clients):
    """The ways in which NumPy, pandas, R and spreadsheets write a matrix need no flag."""
    data = parse(text)
    assert (data.matrix, data.candidates, data.clients) == (BODY, candidates, clients)


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
        [[abs(i - j) for j in range(6)] for i in range(6)],
        [[3]],
        [[1, 2, 3]],
        [[1], [2], [3]],
        np.random.default_rng(0).integers(0, 1000, (30, 8)).tolist(),
        np.random.default_rng(0).integers(0, 2, (30, 3)).tolist(),
    ],
)
def test_plain_whole_numbers_are_data(parse, rows):
    """Counting up for a few cells does not make a row labels."""
    assert parse("\n".join(",".join(map(str, row)) for row in rows)).matrix == rows


@pytest.mark.parametrize(
    ("text", "cause", "flags", "shape"),
    [
        ("0,1,2\n.5,.1,.3\n.2,.4,.6\n", "line 1: .*--header", {"header": True}, (2, 3)),
        ("0,1,2\n.5,.1,.3\n.2,.4,.6\n", "line 1: .*--no-header", {"header": False}, (3, 3)),
        ("oops,2,3\n4,5,6\n7,8,9\n", "line 1: .*--header", {"header": True, "row_labels": True}, (2, 2)),
        ("1,oops\n4,5\n", "line 1: .*--header", {"header": True}, (1, 2)),
        ("Ada,7,3\nBob,2,5\n", "line 1: .*--no-header", {"header": False}, (2, 2)),
        ("11,.5,.1\n25,.2,.4\n13,.3,.9\n", "line 1, column 1: .*--row-labels", {"row_labels": True}, (3, 2)),
        (
            "plot,A,B\n7,5,1\n3,2,4\n",
            "line 2, column 'plot': .*--no-row-labels",
            {"row_labels": False},
            (2, 3),
        ),
        ("plot,ash,elm\n07,5,1\n03,2,4\n", "--row-labels", {"row_labels": True}, (2, 2)),
        (
            "id,A,B,demand\np,1,2,3\n",
            "'demand' may not be a candidate.*--weight",
            {"weight": "demand"},
            (1, 2),
        ),
        ("id,A,B,demand\np,1,2,3\n", "--format matrix", {"format": "matrix"}, (1, 3)),
        ("A,B,A\n1,2,3\n", "2 columns are named 'A'", {"ignore": 3}, (1, 2)),
        ("id,A,B\np,1,2\np,3,4\n", "line 3, .*also on line 2.*--ignore 1", {"ignore": "1"}, (2, 2)),
        ("A,B\n1,\n", "line 2, column 'B': the value is missing.*--missing 0", {"missing": 0}, (1, 2)),
        (
            "1,1,5\n1,2,6\n2,1,7\n2,2,8\n3,1,9\n3,2,4\n",
            "may be ids",
            {"client": 1, "candidate": 2, "value": 3},
            (3, 2),
        ),
    ],
)
def test_an_ambiguous_matrix_names_the_flag_that_settles_it(parse, text, cause, flags, shape):
    """Ids are never added up as benefits, nor data lost as labels."""
    with pytest.raises(InputError, match=cause):
        parse(text)
    assert np.shape(parse(text, **flags).matrix) == shape


@pytest.mark.parametrize(
    ("objective", "cause"), [("influence", "--scale"), ("coverage", "--radius"), ("facility", "negative")]
)
def test_a_value_out_of_range_has_its_line(parse, objective, cause):
    """Distances are not taken for coverage, nor ratings for probabilities."""
    with pytest.raises(InputError, match=f"line 3, column 'B': .*{cause}"):
        parse(f"A,B\n0,1\n1,{-5 if objective == 'facility' else 5}\n", objective)


def test_a_missing_distance_cannot_serve(parse, log):
    """It does not become 0, even in the corner, and it is counted."""
    np.testing.assert_array_equal(parse(",2.5\n3,NA\n", "pmedian").matrix, [[np.nan, 2.5], [3, np.nan]])
    assert "2 missing values read as: cannot serve" in log.warnings[0]


def test_transpose_swaps_the_labels_too(parse):
    """Candidates may be in rows."""
    data = parse(",A,B\np,1,5\n", transpose=True, scale=2)
    assert (data.matrix, data.candidates, data.clients) == ([[2], [10]], ["p"], ["A", "B"])


def test_a_square_matrix_is_matched_by_name_and_one_triangle_is_enough(parse):
    """Rows in another order than the columns must not pair the wrong items."""
    data = parse("item,a,b,w\nb,,0,20\na,0,7,10\n", "pairwise", weight="w")
    assert (data.matrix, data.weights, data.candidates) == ([[0, 7], [7, 0]], [10, 20], ["a", "b"])
    with pytest.raises(InputError, match="'b' has no row"):
        parse(",a,b\na,1,2\nc,2,1\n", "logdet")


def test_a_square_matrix_is_matched_by_name_in_any_letter_case(parse):
    """Rows in another order than the columns must not be taken by position."""
    assert parse(",TEA,MILK\nmilk,3,9\ntea,1,3\n", "pairwise").matrix == [[1, 3], [3, 9]]
    assert parse(",a,A\nA,3,9\na,1,3\n", "pairwise").matrix == [[1, 3], [3, 9]]
