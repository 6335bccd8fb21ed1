"""The second process that compiles on a spare core."""

import io
import pickle
import subprocess
from typing import NamedTuple

import numba
import numpy as np
import pytest

from asfm import fast
from asfm.kernels.bulk import all_gains
from asfm.kernels.compiler import spare_core
from asfm.kernels.compiler.bundles import bundled
from asfm.objectives.base import parts_of
from tests.kernels.compiler.test_cache import in_new_process

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(spare_core, "has_spare_core", lambda: True)
    yield tmp_path
    spare_core.stop()


def gains_call():
    """The kernel behind `gains` of a `Modular`, with its signature."""
    matrix, vector = np.zeros((1, 2)), np.zeros(1)
    data = parts_of(fast.Modular([1.0, 2.0])).kernel.data
    arguments = data, matrix, matrix > 0, vector.astype(np.int64), vector, matrix
    return all_gains.py_func, tuple(bundled(numba.typeof(one)) for one in arguments)


def test_another_process_loads_what_it_has_compiled_and_it_ends_when_idle(folder):
    spare_core.compile_elsewhere([gains_call()])
    assert spare_core._process.wait(timeout=600) == 0
    assert in_new_process("fast.Modular([1.0, 2.0]).gains()") == ("[1. 2.]", False)
    assert [path.name for path in folder.rglob("*.nbc")] == [all_gains._cache._file_name(gains_call()[1])]


def test_it_ends_with_the_first_process(folder):
    spare_core.compile_elsewhere([gains_call()])
    spare_core.stop()
    assert spare_core._process.poll() is not None


def test_a_process_that_cannot_start_is_no_error(folder, monkeypatch):
    def refuse(*_, **__):
        raise OSError

    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setattr(spare_core, "_process", None)
    spare_core.compile_elsewhere([gains_call()])
    assert spare_core._process is None


class Foreign(NamedTuple):
    number: int


def test_it_refuses_a_family_whose_operations_it_may_not_know():
    """It would compile their defaults, and store that under the family's name."""
    with pytest.raises(pickle.UnpicklingError):
        spare_core._OurTypes(io.BytesIO(pickle.dumps(bundled(numba.typeof(Foreign(1)))))).load()
