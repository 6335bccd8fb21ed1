import pytest

from asfm import fast
from asfm.batch.problem import unanswered


def result(*labels):
    stats = fast.Stats(seconds=0.25)
    return fast.Result(
        tuple(range(len(labels))), labels, 8.0, 10.0, 0.25, "time_limit", 1.0, True, "search", stats=stats
    )


def test_a_line_for_each_result():
    """Columns line up, a failure shows its error, and a result without a name goes by its position."""
    table = fast.results_table([result("a", "b"), unanswered(OSError("no file"))], ["north", None])
    assert table.splitlines() == [
        "problem  status      value  bound  gap  seconds  method  selected",
        "north    time_limit      8     10  25%    0.250  search  a, b",
        "1        failed                                          OSError: no file",
    ]


def test_labels_cannot_break_the_table():
    """Control characters are spelt out, and a long list is cut."""
    _, line = fast.results_table([result("é\n\x1b[2J", *range(14))]).splitlines()
    assert line.endswith(r"é\n\x1b[2J, 0, 1, 2, 3, 4, 5, 6, 7, 8 and 5 more")


def test_names_must_match_the_results():
    """A short list would put names on the wrong rows."""
    with pytest.raises(fast.InputError, match="2 names for 1 results"):
        fast.results_table([result()], ["a", "b"])
