"""Compiling ahead."""

import itertools

import numba
import pytest

from asfm.batch import ahead
from asfm.kernels.family import clear
from asfm.objectives.base import parts_of
from tests.kernels.compiler.test_cache import in_new_process


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_afterwards_a_problem_of_that_kind_compiles_nothing(monkeypatch):
    first, told = list(itertools.islice(ahead.samples(), 1)), []
    monkeypatch.setattr(ahead, "samples", lambda: first)
    assert ahead.compile_ahead(told.append).is_dir()
    assert told == ["facility location"]
    work = "fast.solve(fast.generate('loc', 50, 6, gamma=1), 6, method='astar').status"
    assert in_new_process(work) == ("optimal", False)


def test_every_family_of_kernels_has_a_sample():
    def kinds(data):
        return {type(data)}.union(*(kinds(field) for field in data if isinstance(field, tuple)))

    sampled = set()
    for _, f in ahead.samples():
        with parts_of(f).opened(None) as parts:
            sampled |= kinds(parts.kernel.data)
    ours = {kind for kind in clear.registry if kind.__module__.startswith("asfm.")}
    assert ours - sampled == set()


def test_it_refuses_where_nothing_can_be_stored(monkeypatch):
    monkeypatch.setattr(ahead, "writable_folder", lambda: None)
    with pytest.raises(OSError, match="NUMBA_CACHE_DIR"):
        ahead.compile_ahead()
