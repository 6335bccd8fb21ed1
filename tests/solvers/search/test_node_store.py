"""A search whose stack would exceed its real memory limit, against dynamic programming."""

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from asfm.solvers.search.node_store import NodeStore
from tests.large.instances import Map

IDLE = 240_000  # excluded candidates, which leave the stack room for eight levels


def test_none_of_the_best_sets_is_lost_in_the_store(monkeypatch):
    """Facility location in separate towns. No heuristic finds the runners-up, so the tree must."""
    random, top = np.random.default_rng(1), 25
    area = Map(random, 60, bands=0)
    benefits, k = 5 + random.random(area.shape), 3 * area.shape[0]
    blocks = area.blocks(-benefits, np.zeros(area.shape[:2]))
    best = -area.reference(blocks, np.zeros(area.n), np.ones(area.n, np.int64), top)[k]
    matrix = area.matrix(benefits)
    f = fast.FacilityLocation(sparse.hstack([sparse.csc_array((matrix.shape[0], IDLE)), matrix]))
    take, taken = NodeStore.take_last, []
    monkeypatch.setattr(NodeStore, "take_last", lambda store: taken.append(len(store)) or take(store))
    result = fast.solve(f, k, exclude=range(IDLE), top=top, method="search")
    assert max(taken) > 2
    assert result.status == "optimal"
    assert min(point.bound for point in result.history) >= best[0] * (1 - 1e-12)
    assert [one.value for one in result.solutions] == pytest.approx(best, rel=1e-12)
