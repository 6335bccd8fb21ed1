"""The comparison of two commits, on a simulated machine whose speed drifts, jumps and differs by process."""

import contextlib

import numpy as np
import pytest

from benchmarks.compare import slower

NAMES = [f"work {number}" for number in range(30)]


def starters(seed, slowed, answer=1.0):
    random, pace = np.random.default_rng(seed), [1.0]

    def starter(factors, answer):
        luck = dict(zip(NAMES, random.lognormal(0, 0.03, len(NAMES)), strict=True))

        def timer(name):
            pace[0] *= random.lognormal(0, 0.02)
            spike = 2 if random.random() < 0.1 else 1
            return pace[0] * spike * luck[name] * factors.get(name, 1), answer

        return contextlib.nullcontext(timer)

    return lambda: starter({}, 1.0), lambda: starter(slowed, answer)


@pytest.mark.parametrize("slowed", [{}, {"work 7": 1.3}], ids=["unchanged", "slowed"])
def test_it_finds_what_is_slower_and_nothing_else(slowed):
    for seed in range(20):
        assert slower(NAMES, *starters(seed, slowed), 1.1) == list(slowed)


def test_another_answer_is_a_failure():
    with pytest.raises(SystemExit, match="now gives 2"):
        slower(NAMES, *starters(0, {}, answer=2.0), 1.1)
