"""The proof of a set cover on worker processes, one of which is killed."""

import os
import warnings

import loky
import pytest
from scipy import sparse

from asfm import fast
from asfm.solvers.search import distributed
from tests.hurry import tune
from tests.solvers.mincost.test_large_covers import steiner_triples


@pytest.mark.parametrize(("kind", "copies"), [("pool", 1), ("cluster", 1), ("cluster", 2)])
def test_a_worker_is_killed_in_mid_proof(kind, copies, request, tmp_path, monkeypatch):
    """A pool is then broken, and this process finishes the proof. A cluster runs the task again."""
    tune(monkeypatch, alone_work=1e5)
    done, killed = tmp_path / "done", tmp_path / "killed"

    def fatal(*task):
        from asfm.solvers.search.distributed import _carry_out  # the worker's, which is not patched

        if done.exists() and not killed.exists():
            killed.touch()
            os._exit(1)
        reply = _carry_out(*task)
        done.touch()
        return reply

    monkeypatch.setattr(distributed, "_carry_out", fatal)
    f = fast.Coverage(sparse.block_diag([steiner_triples()] * copies))
    with loky.ProcessPoolExecutor(1) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        executor = pool if kind == "pool" else request.getfixturevalue("client")
        result = fast.solve_target(f, method="search", executor=executor)
    assert killed.exists()
    assert (result.status, result.value, result.bound) == ("optimal", 18 * copies, 18 * copies)
    assert kind == "cluster" or any("lost a task" in str(one.message) for one in caught)
