"""The rows of the performance page against the last release. As in `compare`, the two take turns on CPU time."""

import json
import time

import pytest

from benchmarks import compare, page_workloads

LAST_RELEASE = "69bcfa9"
TURNS, SECONDS = 3, 1.0  # the most that a case gets; it always gets one turn


@pytest.fixture(scope="module")
def timers():
    with (
        compare.timer_of(compare.exported(LAST_RELEASE), page_workloads) as old,
        compare.timer_of(compare.ROOT, page_workloads) as new,
    ):
        yield old, new


@pytest.mark.parametrize("row", page_workloads.ROWS)
def test_against_the_release(row, timers, ratios):
    speeds = []
    for number, case in enumerate(page_workloads.cases(row)):
        turns, until = [], time.monotonic() + SECONDS
        while not turns or (len(turns) < TURNS and time.monotonic() < until):
            turns.append([timer(json.dumps([row, number])) for timer in timers])
        (before, *old), (after, *new) = map(min, zip(*turns, strict=True))
        # The optimum lies between each one's value and bound.
        assert max(min(old), min(new)) <= min(max(old), max(new)) + 1e-6 * abs(new[0])
        speeds.append(ratios.record(f"{row} {case}", after, before))
    ratios.mean(f"{row}, against the release", speeds, 1 / 1.1)
