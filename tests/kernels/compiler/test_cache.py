"""The disk cache of compiled kernels."""

import os
import signal
import subprocess
import sys
from typing import NamedTuple

import llvmlite
import numba
import pytest
from llvmlite import binding
from llvmlite.binding import ExecutionEngine
from numba.core import event

from asfm import fast
from asfm.kernels.compiler import cache, prebuilt, progress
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


def twice(x):
    return 2 * x


@pytest.mark.parametrize("place", ["terminal", "notebook", "file"])
def test_a_watcher_is_told_once_why_and_then_of_each_kernel(folder, monkeypatch, capsys, place):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    monkeypatch.setattr(progress, "_count", 0)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    progress._announce.cache_clear()
    double = kernel(twice)
    assert (double(1), double(1.5)) == (2, 3.0)
    shown = capsys.readouterr().err
    counts = [shown.count(text) for text in ("`asfm compile`", "kernel 1: twice", "kernel 2: twice")]
    assert counts == [place != "file"] * 3


@pytest.mark.parametrize(
    ("owner", "name"), [(binding, "parse_assembly"), (ExecutionEngine, "_find_module_ptr")]
)
def test_ctrl_c_stops_a_compilation_and_spoils_nothing(folder, monkeypatch, owner, name):
    """The second moment is in a callback from LLVM, where Python would drop the exception."""
    plain, pressed = getattr(owner, name), []

    def press(*arguments):
        if not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return plain(*arguments)

    monkeypatch.setattr(owner, name, press)
    double = kernel(twice)
    with pytest.raises(KeyboardInterrupt):
        double(1)
    assert (double.signatures, signal.getsignal(signal.SIGINT)) == ([], signal.default_int_handler)
    assert double(1) == 2


@pytest.fixture
def wheel(folder, monkeypatch, tmp_path):
    """A wheel's folder that holds `twice` for integers, on a processor that can run it. Gives that file."""
    system = cache._target()[0]
    monkeypatch.setattr(cache, "_target", lambda: (system, prebuilt.PROCESSOR, ""))
    kernel(twice)(1)
    monkeypatch.setattr(cache, "_PREBUILT", folder.rename(tmp_path / "prebuilt"))
    monkeypatch.setattr(cache, "_target", lambda: (system, "newer", ",".join([*prebuilt.FEATURES, "+more"])))
    return next(cache._PREBUILT.glob("*.nbc"))


def compiles_twice():
    with event.install_recorder("numba:compile") as compiled:
        assert kernel(twice)(4) == 8
    return bool(compiled.buffer)


def test_a_wheel_s_kernel_is_loaded(wheel):
    assert not compiles_twice()


def test_a_wheel_s_damaged_kernel_is_not(wheel):
    wheel.write_bytes(wheel.read_bytes()[:-1])
    assert compiles_twice()


@pytest.mark.skipif(not prebuilt.FEATURES, reason="the wheel needs no feature")
@pytest.mark.parametrize("lacking", ["+avx2", "+fma", "+bmi2", "+movbe"])
def test_nor_is_one_that_the_processor_cannot_run(wheel, monkeypatch, lacking):
    system, name, features = cache._target()
    monkeypatch.setattr(
        cache, "_target", lambda: (system, name, features.replace(lacking, f"-{lacking[1:]}"))
    )
    assert compiles_twice()


def test_nor_is_one_for_another_system(wheel, monkeypatch):
    _, name, features = cache._target()
    monkeypatch.setattr(cache, "_target", lambda: ("another", name, features))
    assert compiles_twice()


def test_llvm_knows_the_wheel_s_features_by_these_names():
    """Or no processor would ever seem to have them."""
    assert {name[1:] for name in prebuilt.FEATURES} <= binding.get_host_cpu_features().keys()


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [
        (numba, "__version__", "0.68.99"),
        (llvmlite, "__version__", "0.1"),
        (cache, "EXTENSION_SUFFIXES", [".cpython-399-x86_64-linux-gnu.so"]),
        (numba.config, "BOUNDSCHECK", 7),
    ],
)
def test_the_key_follows_every_version_and_setting(monkeypatch, tmp_path, owner, name, other):
    """A wheel's folder is named by the key, so nothing that was built with another is ever opened."""
    before = source_key(tmp_path)
    monkeypatch.setattr(owner, name, other)
    assert source_key(tmp_path) != before
    assert cache._PREBUILT.name == cache._NAME


def test_a_kernel_for_a_class_of_a_script_is_not_stored(folder):
    """The next process may define the class, or its operations, otherwise."""

    class Local(NamedTuple):
        number: int

    assert kernel(lambda one: one.number)(Local(3)) == 3
    assert not list(folder.glob("*.nbc"))
