"""The kernels' random number generator."""

import numpy as np

from asfm.kernels.random import draw, new_random, uniform


def test_it_is_the_minimal_standard_generator():
    """The C++ standard requires this 10,000th value of `minstd_rand`, from the state 1."""
    random = new_random(0)
    values = [uniform(random) for _ in range(10_000)]
    assert random[0] == 399268537
    assert 0 < min(values) < max(values) < 1


def test_draws_are_even_and_in_range():
    random = new_random(2**70)
    counts = np.bincount([draw(random, 7) for _ in range(7000)])
    assert len(counts) == 7
    assert np.abs(counts - 1000).max() < 120
