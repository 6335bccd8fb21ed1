"""What a batch costs beside a plain loop, and what a second worker brings."""

from time import perf_counter

import numpy as np
import pytest

from asfm import fast
from asfm.checks import usable_cores


def timed(function, *arguments, **options):
    start = perf_counter()
    results = function(*arguments, **options)
    return perf_counter() - start, [(result.status, result.value) for result in results]


def loop(problems):
    return [fast.solve(problem.f, problem.k) for problem in problems]


def test_many_small_problems_cost_little_more_than_a_loop(ratios):
    rng = np.random.default_rng(0)
    problems = [fast.Problem(fast.FacilityLocation(rng.random((13, 12))), 3) for _ in range(10_000)]
    loop(problems[:100])
    # In turns, so that a slow spell of the machine falls on both.
    rounds = [(timed(fast.solve_many, problems, workers=1), timed(loop, problems)) for _ in range(3)]
    (ours, answers), (plain, expected) = map(min, zip(*rounds, strict=True))
    assert answers == expected
    ratios.record("batch: 10,000 small problems, one worker against a loop", ours, plain, 1 / 1.2)


def test_two_workers_against_one(ratios):
    if usable_cores() < 2:
        pytest.skip("there is only one core")
    problems = [fast.Problem(second_long_objective(), 8)] * 24
    loop(problems[:1])
    one, expected = timed(fast.solve_many, problems, workers=1)
    two, answers = timed(fast.solve_many, problems, workers=2)
    assert answers == expected
    ratios.record(
        "batch: problems of about a second, two workers (start included) against one", two, one, 1.7
    )


def second_long_objective():
    """The first of a growing series that takes most of a second to solve on this machine."""
    for n in range(40, 1000, 5):
        f = fast.FacilityLocation(np.random.default_rng(0).random((n + 1, n)))
        # The faster of two, since the first may compile.
        if min(timed(loop, [fast.Problem(f, 8)])[0] for _ in range(2)) > 0.8:
            return f
    raise AssertionError("no problem of the series takes a second")
