"""CBC in a process of its own.

Nothing can interrupt CBC inside a solve, and it prints to the process's standard output. Apart, it can be killed at
once, and silenced without touching the user's output. A process that ends its run in good order serves the next.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

_WORKER = Path(__file__).with_name("cbc_worker.py")
_idle: list["CbcProcess"] = []


class CbcProcess:
    def __init__(self) -> None:
        self._owner = os.getpid()
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", str(_WORKER)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,  # a buffer has a lock, which a fork could copy while it is held
            env={
                **os.environ,
                "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
                "OPENBLAS_NUM_THREADS": "1",
            },
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._in_step = True  # no message is half sent, and no reply is owed
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @staticmethod
    def acquire() -> "CbcProcess":
        """A process for the caller alone, until `release`."""
        with contextlib.suppress(IndexError):
            while True:
                process = _idle.pop()
                if process._owner == os.getpid() and process._process.poll() is None:
                    return process
                process.end()
        return CbcProcess()

    def release(self) -> None:
        if self._in_step and not _idle:
            _idle.append(self)
        else:
            self.end()

    def end(self) -> None:
        if self._owner == os.getpid():  # and not a fork's copy of its parent's
            self._process.kill()
            self._process.wait()
            self._listener.join()
        self._process.stdin.close()
        self._process.stdout.close()

    def tell(self, *request: Any) -> None:
        self._send(request)
        self._in_step = True

    def ask(self, *request: Any, check: Callable[[], None] = lambda: None) -> Any:
        """The reply to a request. `check` is called while it is awaited, and may raise."""
        self._send(request)
        while True:
            try:
                reply = self._replies.get(timeout=0.05)
                break
            except queue.Empty:
                check()
        if isinstance(reply, Exception):
            raise RuntimeError(f"CBC failed ({reply}); master='native' does without it")
        self._in_step = True
        return reply

    def _send(self, request: tuple[Any, ...]) -> None:
        self._in_step, rest = False, memoryview(pickle.dumps(request))
        with contextlib.suppress(BrokenPipeError):  # the listener reports a process that has died
            while rest:
                rest = rest[self._process.stdin.write(rest) :]

    def _listen(self) -> None:
        with open(self._process.stdout.fileno(), "rb", closefd=False) as replies:
            try:
                while True:
                    self._replies.put(pickle.load(replies))
            except (EOFError, OSError, pickle.UnpicklingError):
                self._replies.put(RuntimeError("its process has died"))


@atexit.register
def _end_idle() -> None:
    while _idle:
        _idle.pop().end()
