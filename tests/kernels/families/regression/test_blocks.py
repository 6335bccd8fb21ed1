"""The span bound for blocks on its own, at a fixed cutoff."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.regression.blocks import Blocks
from asfm.objectives.base import parts_of
from tests import cases
from tests.families.fits import random_blocks
from tests.kernels.families.regression.test_span_bound import (
    FEWER,
    SEEDS,
    assert_loses_nothing,
    nearly_singular,
    ordinary,
    search_at_cutoff,
    singular,
    telling_pair,
)


@pytest.mark.parametrize("design", [ordinary, singular, nearly_singular, telling_pair])
@settings(max_examples=FEWER)
@given(
    seed=SEEDS,
    k=st.sampled_from([1, 2, 3, 4, 5, None, None]),
    rank=st.sampled_from([1, 2, 5, 20]),
    pause=st.sampled_from([1.0, 1e9]),
)
def test_no_set_above_the_cutoff_is_lost(design, seed, k, rank, pause):
    """With k, or with any constraints."""
    random = np.random.default_rng(seed)
    blocks, width = random_blocks(random, 8)
    f = fast.Regression(*design(random, width), blocks=blocks, ridge=random.choice([0, 0, 1e-6]))
    assert_loses_nothing(f, {"k": k} if k else cases.make_constraints(8, seed), rank, pause)


def test_the_bound_prunes():
    """Of 38,760 sets of factors, each with all its dummies, few are tried and only the best reaches Python."""
    random = np.random.default_rng(0)
    X = np.hstack([np.eye(3)[random.integers(3, size=100)] for _ in range(19)])
    blocks = {j: range(3 * j, 3 * j + 3) for j in range(20)}
    f = fast.Regression(np.c_[X, X[:, :3]], random.normal(size=100), blocks=blocks)
    assert isinstance(parts_of(f).kernel.data, Blocks)
    best = fast.solve(f, 6).value
    found, nodes, _ = search_at_cutoff(f, {"k": 6}, best * (1 - 1e-9), 1e9)
    assert found
    assert [f(chosen) for chosen in found] == pytest.approx([best] * len(found))
    assert nodes < 2000
