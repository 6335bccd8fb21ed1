"""The bar tells how far a run has come."""

import math

import pytest

from asfm.result import Point
from asfm.solvers.run.progress import Bar


def shown(bar, *points):
    for point in points:
        bar.show(Point(*point))
    bar.close()
    return bar._bar.n, bar._bar.desc


def test_a_small_gap_that_does_not_close_is_no_progress():
    """Nor does the fall of a trivial first bound count."""
    assert shown(Bar(True), (0, 100, math.inf), (0.5, 100, 900), (0.9, 100, 101), (9, 100, 101))[0] == 0


def test_the_bar_fills_as_the_gap_closes_on_the_one_asked_for():
    assert shown(Bar(True), (1, 100, 104), (2, 100, 103))[0] == pytest.approx(0.25)
    assert shown(Bar(True, gap=0.02), (1, 100, 104), (2, 100, 103))[0] == pytest.approx(0.5)


def test_a_time_limit_fills_the_bar_too_and_the_age_of_the_set_is_told():
    share, text = shown(Bar(True, 60), (1, 99, 101), (5, 100, 102), (45, 100, 102))
    assert (share, text) == (0.75, "45/60 s, gap 2%, value 100 (40 s old), bound 102")
