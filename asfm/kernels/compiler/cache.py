"""The disk cache of compiled kernels.

Numba's own cache goes stale when a callee in another file changes, and two processes that write to one index can
swap each other's entries. This one is keyed on the contents of the whole package of kernels, and keeps one
self-checking file for each signature.
"""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_KERNELS = Path(__file__).parents[1]
_this_thread = threading.local()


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
    settings = (sys.version, numba.__version__, numba.config.BOUNDSCHECK, repr(numba.config.OPT))
    digest = hashlib.sha256(repr(settings).encode())
    for path in sorted(folder.rglob("*.py")):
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


@functools.cache
def _name() -> str:
    return f"asfm-{source_key(_KERNELS)}"


def _folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, _name())
    else:
        yield _KERNELS / "__pycache__" / _name()
    yield platformdirs.user_cache_path("asfm") / _name()
    for folder in _private_temporary_folder():
        yield folder / _name()


def _writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(NullCache):
    """Stands in for a dispatcher's cache and for its `compile` method."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile

    def compile(self, signature: Any) -> Any:
        """Load the kernel, or compile it while other processes that need it wait."""
        with off_the_clock(), contextlib.ExitStack() as held:
            name = self._file_name(signature)
            if self._read(name) is None:
                _announce()
                _lock(name, held)
                if gc.isenabled():  # a third of the compiler's time would go to collections that free little
                    gc.disable()
                    held.callback(gc.enable)
            return self._compile(signature)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        payload = self._read(self._file_name(sig))
        if payload is None:
            return None
        # Setting up the compiler is a third of a short run. Loaded code needs it only for Numba's allocator.
        if b"NRT_" in payload:
            target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = _writable_folder()
        if folder is None or cres.library.has_dynamic_globals:
            return
        payload = dumps(cres._reduce())
        path = folder / self._file_name(sig)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        with contextlib.suppress(OSError):  # a full disk costs only a later compilation
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)

    def _file_name(self, signature: Any) -> str:
        function = self._dispatcher.py_func
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        key = hashlib.sha256(repr((function.__module__, [*map(str, signature)], processor)).encode())
        return f"{function.__name__}-{key.hexdigest()[:20]}.nbc"

    @staticmethod
    def _read(name: str) -> bytes | None:
        for folder in _folders():
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return content[32:]
        return None


def _lock(name: str, held: contextlib.ExitStack) -> None:
    import filelock  # slow to import, and needed only when compiling

    folder = _writable_folder()
    if folder is not None:
        # The lock only saves work, so a file system without locks or a stuck holder must not stop the run.
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(filelock.FileLock(folder / f"{name}.lock", timeout=180))


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("asfm: compiling kernels for this kind of problem; later runs reuse them", file=sys.stderr)
