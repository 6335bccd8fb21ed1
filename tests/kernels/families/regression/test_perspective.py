"""The perspective bound and leaf enumeration, each at a fixed cutoff."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.bounds.lagrangian import NO_EFFORT, Effort
from asfm.kernels.families.regression import perspective, screening
from asfm.kernels.families.regression.gram import Gram
from asfm.objectives.base import parts_of
from asfm.objectives.regression import bounds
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

EVERYWHERE = Effort(0, 5, 0.05)


def independent(random, n):
    X = random.normal(size=(3 * n, n)) + random.normal(size=(3 * n, 1)) * random.choice([0, 1, 5])
    X[:, 0] *= random.choice([0, 1])
    return X, X[:, :4].sum(axis=1) * random.choice([0, 1]) + random.normal(size=len(X))


@pytest.mark.parametrize("effort", [NO_EFFORT, EVERYWHERE], ids=["screen", "perspective"])
@pytest.mark.parametrize("grouped", [False, True], ids=["columns", "blocks"])
@settings(max_examples=2 * FEWER)
@given(
    design=st.sampled_from([ordinary, singular, nearly_singular, independent]),
    seed=SEEDS,
    k=st.sampled_from([1, 2, 3, 4, 5, None, None]),
    rank=st.sampled_from([1, 2, 5, 20]),
    pause=st.sampled_from([1.0, 1e9]),
)
def test_no_set_above_the_cutoff_is_lost(effort, grouped, design, seed, k, rank, pause):
    """Also where the Gram matrix is not kept, and where the support or the enumeration is short of space."""
    random = np.random.default_rng(seed)
    blocks, width = random_blocks(random, 8) if grouped else (None, 8)
    ridge = random.choice([0, 0, 0.1] if design is independent else [1e-9, 1e-3, 0.1, 0.1, 3, 1e15])
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_STRONG", "_MOST_PADDED"):
            patch.setattr(bounds, name, 0)
        for module, name, small in [
            (bounds, "_MOST_KEPT", 0),
            (perspective, "_SUPPORT", 0),
            (screening, "_WIDEST", 4),
        ]:
            if random.random() < 0.3:
                patch.setattr(module, name, small)
        f = fast.Regression(*design(random, width), ridge=ridge, blocks=blocks)
        assert isinstance(parts_of(f).kernel.data, Gram)
        assert_loses_nothing(f, {"k": k} if k else cases.make_constraints(8, seed), rank, pause, effort)


@given(SEEDS, st.integers(2, 4), st.sampled_from([NO_EFFORT, EVERYWHERE]))
def test_no_set_is_lost_to_rounding_or_to_a_new_order(seed, k, effort):
    """The enumeration keeps inner products between visits, while the bound may reorder the candidates."""
    random = np.random.default_rng(seed)

    def stir(candidates):
        if random.random() < 0.15:  # or else the inner products would never be complete
            random.shuffle(candidates)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounds, "_MOST_PADDED", 0)
        f = fast.Regression(*telling_pair(random, 8), ridge=1e-9)
        assert_loses_nothing(f, {"k": k}, 2, 1.0, effort, stir)


@given(SEEDS, st.sampled_from([0, 0.1]))
def test_the_matrix_can_spare_its_diagonal(seed, ridge):
    """And not much more."""
    f = fast.Regression(*independent(np.random.default_rng(seed), 40), ridge=ridge)
    data = bounds._inner_products(f._data, np.arange(41), 1, ridge, independent=True)
    assert 0 < np.linalg.eigvalsh(data.matrix - np.diag(data.spare))[0] < 0.01 * (data.spare.max() - ridge)


@pytest.mark.parametrize("kept", [0, 1000])
def test_the_bound_prunes(kept, monkeypatch):
    """Of 2 · 10¹¹ sets with no signal, few become nodes, and only the best reaches Python."""
    monkeypatch.setattr(bounds, "_MOST_KEPT", kept)
    random = np.random.default_rng(0)
    f = fast.Regression(random.normal(size=(60, 100)), random.normal(size=60), ridge=1.0)
    best = fast.solve(f, 8)
    found, nodes, _ = search_at_cutoff(f, {"k": 8}, best.value * (1 - 1e-9), 1e9, EVERYWHERE)
    assert found == {best.selected}
    assert nodes < 2000
