import pytest

from asfm.errors import InputError

HEADER = "client,candidate,value,w\n"


@pytest.mark.parametrize(
    ("how", "value"), [("min", 1), ("max", 6), ("sum", 9), ("mean", 3), ("first", 2), ("last", 1)]
)
def test_repeats_are_merged_only_as_asked(parse, how, value):
    """A repeated pair, and a client with two weights, are refused with both lines until settled."""
    text = HEADER + "p,A,2,2\nq,A,7,7\np,A,6,6\np,A,1,1\n"
    with pytest.raises(
        InputError, match=r"line 4: the pair 'p', 'A' is repeated from line 2.*--repeated-pairs"
    ):
        parse(text)
    with pytest.raises(InputError, match=r"line 4, .*'p' has 6 here and 2 on line 2.*--repeated-weights"):
        parse(text, weight="w", repeated_pairs=how)
    data = parse(text, weight="w", repeated_pairs=how, repeated_weights=how)
    assert (data.matrix, data.weights) == ([[value], [7]], [value, 7])


def test_a_weight_is_needed_once_for_each_client(parse):
    """It may be left out of a client's other rows, but not out of all."""
    assert parse(HEADER + "p,A,1,\np,B,2,5\n", weight="w").weights == [5]
    with pytest.raises(InputError, match="line 3, column 'w'"):
        parse(HEADER + "p,A,1,5\nq,A,2,\n", weight="w")


def test_a_zero_distance_is_stored_and_an_absent_pair_is_not(parse):
    """The one means next door, the other out of reach."""
    data = parse(HEADER + "p,A,0,1\nq,B,3,1\n", "pmedian")
    assert (data.matrix, data.stored) == ([[0, 0], [0, 3]], 2)


def test_a_list_of_pairs_is_coverage(parse):
    """With no value, a pair listed twice still covers once."""
    data = parse("order,item\n1,tea\n1,tea\n2,jam\n", "coverage", client="order", candidate="item")
    assert (data.matrix, data.candidates) == ([[1, 0], [0, 1]], ["tea", "jam"])


def test_pairs_of_items_count_once_in_either_order(parse):
    """Both directions may be listed if they agree."""
    text = HEADER + "a,b,-2,\nb,a,-2,\nb,b,5,\n"
    assert parse(text, "pairwise").matrix == [[0, -2], [-2, 5]]
    with pytest.raises(InputError, match="repeated from line 2"):
        parse(text + "b,a,3,\n", "pairwise")


@pytest.mark.parametrize("header", ["", "to,from,km\n"])
def test_columns_by_number(parse, header):
    """A first row of data is not lost as a header."""
    data = parse(header + "A,p,1\nA,q,2\n", client=2, candidate=1, value=3)
    assert (data.matrix, data.clients) == ([[1], [2]], ["p", "q"])


def test_ids_that_are_nearly_one_are_told(parse, log):
    """A spreadsheet may have dropped the zeros from some."""
    assert parse(HEADER + "007,A,1,1\n7,A,2,1\n").clients == ["007", "7"]
    assert "'007' and '7'" in log.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"client": "tracts", "candidate": "store"}, "did you mean 'tract'"),
        ({"client": "tract", "candidate": "store"}, "needs --value"),
        ({"client": "tract", "candidate": "TRACT", "value": 3}, "the same column"),
        ({"client": "tract", "candidate": "store", "value": "km"}, "columns 3 and 4 are both named"),
        ({"client": "tract", "candidate": "store", "value": 3}, "line 3, column 'store': the id is empty"),
    ],
)
def test_columns_that_cannot_be_used(parse, options, cause):
    """The message leads to the right flag."""
    with pytest.raises(InputError, match=cause):
        parse("tract,store,km,km\np,A,1,1\nq,,2,2\n", **options)
