"""The disk cache of compiled kernels."""

import os
import subprocess
import sys

import numba
import pytest

from asfm import fast
from asfm.kernels.compiler import cache
from asfm.kernels.compiler.cache import source_key
from asfm.kernels.compiler.jit import kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

COUNTING = """
from numba.core import event
from asfm import fast
with event.install_recorder("numba:compile") as compiled:
    print({work})
print(len(compiled.buffer))
"""


def in_new_process(work, **environment):
    """What the work printed, and whether it compiled anything."""
    command = [sys.executable, "-c", COUNTING.format(work=work)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    answer, compilations = done.stdout.splitlines()
    return answer, compilations != "0"


def test_a_second_process_compiles_nothing():
    value = fast.solve(fast.generate("loc", 60, 8, gamma=1), 8).value
    assert in_new_process("fast.solve(fast.generate('loc', 60, 8, gamma=1), 8).value") == (str(value), False)


def test_a_damaged_entry_is_compiled_again(tmp_path):
    work, folder = "fast.FacilityLocation([[1, 2]]).gains()", {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert in_new_process(work, **folder) == ("[1. 2.]", True)
    for entry in tmp_path.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:-10])
    assert in_new_process(work, **folder) == ("[1. 2.]", True)
    assert in_new_process(work, **folder) == ("[1. 2.]", False)


def test_the_key_follows_every_file(tmp_path):
    """Numba's own cache misses a change to a callee in another file."""
    (tmp_path / "caller.py").write_text("a")
    (tmp_path / "callee.py").write_text("b")
    before = source_key(tmp_path)
    (tmp_path / "callee.py").write_text("c")
    assert source_key(tmp_path) != before


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: iter([tmp_path / cache._NAME]))
    return tmp_path / cache._NAME


def test_nothing_is_stored_after_an_upgrade_during_a_run(folder, monkeypatch, tmp_path):
    (tmp_path / "upgraded.py").write_text("b")
    monkeypatch.setattr(cache, "_KERNELS", tmp_path)
    assert kernel(lambda x: x + 1)(1) == 2
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(("days", "kept"), [([1, 20, 40, 400], 2), (range(12), 8)])
def test_old_folders_are_removed_and_nothing_else(folder, days, kept):
    others = [folder.with_name(f"asfm-{day:020}") for day in days]
    for path, day in [*zip(others, days, strict=True), (folder.with_name("asfm-notes"), 999)]:
        path.mkdir()
        (path / "entry").touch()
        os.utime(path, (path.stat().st_mtime - day * 86400,) * 2)
    kernel(lambda x: x + 1)(1)
    assert {*folder.parent.iterdir()} == {folder, folder.with_name("asfm-notes"), *others[:kept]}


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_once(folder, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cache._announce.cache_clear()
    double = kernel(lambda x: 2 * x)
    assert (double(1), double(1.5)) == (2, 3.0)
    assert capsys.readouterr().err.count("`asfm compile`") == terminal
