"""A second process that compiles the kernels which this one is about to need.

It only fills the disk cache, whose locks keep the two from doing the same work. If it fails, time alone is lost.
"""

import atexit
import contextlib
import importlib
import io
import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterable
from typing import Any

from asfm.kernels.compiler.pipeline import STAND_INS

_IDLE_SECONDS = 5  # after which the second process ends
_PACKAGES = ("asfm.kernels.", "numba.", "numpy", "builtins", "copyreg")
_sending = threading.Lock()
_process: "subprocess.Popen[bytes] | None" = None


def has_spare_core() -> bool:
    """A worker has none, since its siblings use the others."""
    import loky  # slow to import, and needed only when compiling

    is_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    return is_python and multiprocessing.parent_process() is None and loky.cpu_count() > 1


def compile_elsewhere(calls: Iterable[tuple[Any, Any]]) -> None:
    """Ask for these functions, each with a signature, to be compiled in order. Returns at once."""
    ours = [(f.__module__, f.__name__, kinds) for f, kinds in calls if f.__module__.startswith(_PACKAGES[0])]
    if not ours or not has_spare_core():
        return
    # Any of these may have registered a case of an operation. Those without a file stand in for old modules.
    modules = [
        name
        for name, module in list(sys.modules.items())
        if name.startswith(_PACKAGES[0]) and "__file__" in vars(module)
    ]
    with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
        message = pickle.dumps(pickle.dumps((modules, ours)))
        threading.Thread(target=_send, args=(_running().stdin, message), daemon=True).start()


def _running() -> "subprocess.Popen[bytes]":
    global _process
    if _process is None or _process.poll() is not None:
        stop()
        _process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
    return _process


def _send(pipe: Any, message: bytes) -> None:
    with _sending, contextlib.suppress(OSError, ValueError):  # it may have ended
        pipe.write(message)


@atexit.register
def stop() -> None:
    """End the second process, if there is one."""
    if _process is not None:
        with _process:
            _process.kill()


class _OurTypes(pickle.Unpickler):
    """Refuses a user's own family, whose operations this process has not seen."""

    def find_class(self, module: str, name: str) -> Any:
        if not module.startswith(_PACKAGES):
            raise pickle.UnpicklingError(module)
        return super().find_class(module, name)


def serve() -> None:
    """The second process."""
    os.environ["ASFM_COMPILE"] = "always"  # so that it starts no third
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:  # the first process has ended
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            modules, calls = _OurTypes(io.BytesIO(messages.get(timeout=_IDLE_SECONDS))).load()
            loaded = {name: importlib.import_module(name) for name in modules}
            for module, name, kinds in calls:
                function = getattr(loaded[module], name)
                (STAND_INS[function].cache if function in STAND_INS else function._cache).compile_whole(kinds)
    finally:
        os._exit(0)
