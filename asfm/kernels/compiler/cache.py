"""The disk cache of compiled kernels.

Numba's own cache goes stale when a callee in another file changes, and two processes that write to one index can
swap each other's entries. This one is keyed on the contents of the whole package of kernels, and keeps one
self-checking file for each signature. A wheel carries such a folder, compiled for a portable level of the processor.
"""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import threading
import time
import typing
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from asfm.kernels.compiler import progress
from asfm.kernels.compiler.bundles import ITEM, ITEM_TYPES
from asfm.kernels.compiler.pipeline import STAND_INS
from asfm.kernels.compiler.prebuilt import portable_target
from asfm.kernels.compiler.spare_core import compile_elsewhere

_KERNELS = Path(__file__).parents[1]
_FOLDER = re.compile(r"asfm-[0-9a-f]{20}")
_LONGEST_UNUSED, _MOST_OTHERS = 30 * 24 * 3600, 8
_this_thread = threading.local()
# The names of the functions that this process has compiled or loaded.
in_memory: set[str] = set()
# Each call of a standalone function on an item of a `Mixed`, that `compile_whole` has met.
_item_calls: dict[tuple[Any, Any], None] = {}


def is_eager() -> bool:
    """Whether everything is to be compiled as early as it can be."""
    return os.environ.get("ASFM_COMPILE") == "always"


def compile_seconds() -> float:
    """How long this thread has spent compiling and loading kernels."""
    return getattr(_this_thread, "seconds", 0.0)


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Count the block toward `compile_seconds`."""
    started, before = time.perf_counter(), compile_seconds()
    try:
        yield
    finally:
        _this_thread.seconds = before + time.perf_counter() - started


def source_key(folder: Path) -> str:
    """A digest of everything that decides what a kernel compiles to, but for its signature and the processor."""
    python = EXTENSION_SUFFIXES[0], sys.implementation.cache_tag  # its binary interface, and its bytecode
    settings = (
        python,
        numba.__version__,
        llvmlite.__version__,
        numba.config.BOUNDSCHECK,
        repr(numba.config.OPT),
    )
    digest = hashlib.sha256(repr(settings).encode())
    for path in sorted(folder.rglob("*.py")):
        with contextlib.suppress(FileNotFoundError):  # during an upgrade
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:20]


def _private_temporary_folder() -> Iterator[Path]:
    """Cached code is run, so a folder in the shared temporary space must be this user's alone."""
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"asfm-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield folder


# Taken at import: after an upgrade during a run, the files would no longer be the code that is running.
_NAME = f"asfm-{source_key(_KERNELS)}"
# Its name fits only the sources, Python, Numba and LLVM that the wheel was built with.
_PREBUILT = _KERNELS / "prebuilt" / _NAME


def _folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, _NAME)
    else:
        yield _KERNELS / "__pycache__" / _NAME
    yield platformdirs.user_cache_path("asfm") / _NAME
    for folder in _private_temporary_folder():
        yield folder / _NAME


def writable_folder() -> Path | None:
    """Where compiled kernels are stored, if anywhere."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@functools.cache
def _mark_used(folder: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(folder)


@functools.cache
def _remove_old_folders(current: Path) -> None:
    """Other environments may share the parent, so a folder goes only once long unused, or when many are newer."""
    with contextlib.suppress(OSError):
        others = [
            path for path in current.parent.iterdir() if _FOLDER.fullmatch(path.name) and path != current
        ]
        ages = sorted((time.time() - path.stat().st_mtime, path) for path in others)
        for newer, (age, path) in enumerate(ages):
            if age > _LONGEST_UNUSED or newer >= _MOST_OTHERS:
                shutil.rmtree(path, ignore_errors=True)


class KernelCache(NullCache):
    """Stands in for a dispatcher's cache and for its `compile` method."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self.result: Any = None  # the type of the result, if callers rely on it
        self._standalone_calls: dict[Any, bytes] = {}  # for each signature, pickled

    @property
    def function(self) -> Any:
        return self._dispatcher.py_func

    def holds(self, signature: Any) -> bool:
        """Whether the kernel is on disk."""
        with off_the_clock():
            return any(map(os.path.exists, self._paths(signature)))

    def compile(self, signature: Any) -> Any:
        """Load the kernel, or compile it while other processes that need it wait."""
        name = self.function.__name__
        with off_the_clock(), contextlib.ExitStack() as held:
            if signature not in self._dispatcher.overloads and self._read(signature) is None:
                held.enter_context(progress.shown(name))
                _lock(self._file_name(signature), held)
                if gc.isenabled():  # a third of the compiler's time would go to collections that free little
                    gc.disable()
                    held.callback(gc.enable)
            held.enter_context(progress.interruptible())
            in_memory.add(name)
            return self._compile(signature if self.result is None else self.result(*signature))

    def compile_whole(self, signature: Any) -> Any:
        """`compile`, and likewise the standalone functions that it may call, where their types are known."""
        entry = self.compile(signature)
        with off_the_clock():
            for function, kinds in pickle.loads(self._standalone_calls[signature]):
                cache = STAND_INS[function].cache
                if ITEM in kinds:
                    _item_calls[function, kinds] = None
                elif kinds not in cache._standalone_calls:
                    cache.compile_whole(kinds)
        return entry

    def address(self, signature: Any) -> int:
        """That of the machine code, for compiled callers."""
        if signature not in self._dispatcher.overloads:
            (self.compile_whole if is_eager() else self.compile)(signature)
        compiled = self._dispatcher.overloads[signature]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        signature = getattr(sig, "args", sig)
        payload = self._read(signature)
        if payload is None:
            return None
        # Setting up the compiler is a third of a short run. Loaded code needs it only for Numba's allocator.
        if b"NRT_" in payload:
            target_context.refresh()
        code, self._standalone_calls[signature] = pickle.loads(payload)
        return CompileResult._rebuild(target_context, *code)

    def save_overload(self, sig: Any, cres: Any) -> None:
        signature, folder = getattr(sig, "args", sig), writable_folder()
        self._standalone_calls[signature] = dumps(list(cres.library.standalone_calls))
        # A module that was imported after an upgrade is not the code that the folder is named for.
        if folder is None or f"asfm-{source_key(_KERNELS)}" != _NAME:
            return
        if cres.library.has_dynamic_globals or not _is_importable(signature):
            return
        payload = dumps((cres._reduce(), self._standalone_calls[signature]))
        path = folder / self._file_name(signature)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        with contextlib.suppress(OSError):  # a full disk costs only a later compilation
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)
        _remove_old_folders(folder)
        if not is_eager():  # this process will need them from the front
            compile_elsewhere(call for call in reversed(cres.library.standalone_calls) if ITEM not in call[1])

    def _file_name(self, signature: Any, target: Any = None) -> str:
        function = self.function
        key = hashlib.sha256(
            repr((function.__module__, [*map(str, signature)], target or _target())).encode()
        )
        return f"{function.__name__}-{key.hexdigest()[:20]}.nbc"

    def _paths(self, signature: Any) -> Iterator[Path]:
        """Where the kernel may be: compiled for this processor, or else in the wheel."""
        name = self._file_name(signature)
        yield from (folder / name for folder in _folders())
        if os.path.isdir(_PREBUILT) and (target := portable_target(_target())):
            yield _PREBUILT / self._file_name(signature, target)

    def _read(self, signature: Any) -> bytes | None:
        for path in self._paths(signature):
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    _mark_used(path.parent)
                    return content[32:]
        return None


def _is_importable(signature: Any) -> bool:
    """Whether its classes mean the same in another process, as those of a script or a notebook do not."""
    try:
        return b"__main__" not in pickle.dumps(signature)
    except (pickle.PicklingError, AttributeError):
        return False


def _target() -> tuple[str, str, str]:
    """What Numba compiles for: the system, the processor and its features."""
    return cpu_target.target_context.codegen().magic_tuple()


def compile_item_calls() -> None:
    """Compile each call on an item for all types of item so far that are of the class which the callee annotates."""
    for function, (_, *rest) in list(_item_calls):
        wanted = next(iter(typing.get_type_hints(function).values()))
        for kind in ITEM_TYPES:
            if kind.instance_class is wanted:
                STAND_INS[function].cache.compile_whole((kind, *rest))


def _lock(name: str, held: contextlib.ExitStack) -> None:
    import filelock  # slow to import, and needed only when compiling

    folder = writable_folder()
    if folder is not None:
        # The lock only saves work, so a file system without locks or a stuck holder must not stop the run.
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(filelock.FileLock(folder / f"{name}.lock", timeout=180))
