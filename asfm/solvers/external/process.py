"""Runs a MIP solver in a process of its own.

Nothing can interrupt CBC inside a solve, or HiGHS inside an LP, and CBC prints to standard output. A separate process
can be killed at once, and silenced. A process that finishes normally is reused for the next model.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from asfm.solvers.external import worker
from asfm.solvers.external.worker import FAILURE, GREETING, NEWS

_MOST_IDLE = 4
_idle: dict[str, list["SolverProcess"]] = defaultdict(list)


class SolverError(RuntimeError):
    """The solver raised an error, or its process died."""


def can_start() -> bool:
    """Whether there is a Python to start. In a frozen program, `sys.executable` is that program."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


class SolverProcess:
    """Holds one model at a time. A request is ("start", *arguments), or one of the model's methods."""

    def __init__(self, model_class: str) -> None:
        if not can_start():
            raise SolverError("there is no Python program in which to run it")
        self._model_class, self._owner = model_class, os.getpid()
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__, model_class],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,  # a buffer has a lock, which a fork could copy while it is held
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the parent to handle: on POSIX the child has a session, on Windows a console, of its own.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._in_step = True  # no message is half sent, and no reply is owed
        threading.Thread(target=self._listen, daemon=True).start()

    @staticmethod
    def acquire(model_class: str) -> "SolverProcess":
        """A process for the caller alone, until `release`."""
        with contextlib.suppress(IndexError):
            while True:
                process = _idle[model_class].pop()
                if process._owner == os.getpid() and process._process.poll() is None:
                    return process
                process.end()
        return SolverProcess(model_class)

    def release(self) -> None:
        if self._in_step and self._owner == os.getpid() and len(_idle[self._model_class]) < _MOST_IDLE:
            self.tell("forget")
            _idle[self._model_class].append(self)
        else:
            self.end()

    def end(self) -> None:
        self._in_step = False
        # On Windows the kill may reach only a launcher, but the worker ends with its input.
        self._process.stdin.close()
        if self._owner == os.getpid():  # and not a fork's copy of its parent's
            self._process.kill()
            self._process.wait()
        else:
            self._process.stdout.close()

    def tell(self, *request: object, check: Callable[[], None] = lambda: None) -> None:
        """Make a request that has no reply. If it fails, the next `ask` raises."""
        self._send(request, check)
        self._in_step = True

    def ask(
        self,
        *request: object,
        check: Callable[[], None] = lambda: None,
        hear: Callable[[Any], None] = lambda news: None,
    ) -> Any:
        """The reply to a request. Meanwhile `check` is called often, and `hear` with any news; both may raise."""
        self._send(request, check)
        reply = awaited(self._replies, check, hear)
        self._in_step = True
        return reply

    def resume(self, answer: object) -> None:
        """End a pause that the model has announced."""
        self._send(("resume", answer), lambda: None)

    def _send(self, request: tuple[object, ...], check: Callable[[], None]) -> None:
        self._in_step, rest = False, memoryview(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
        while rest:
            try:
                rest = rest[self._process.stdin.write(rest[: 2**20]) :]
            except OSError:  # EPIPE, or on Windows EINVAL: the listener reports a process that has died
                return
            if rest:
                check()

    def _listen(self) -> None:
        with (
            self._process.stdout as pipe,
            open(pipe.fileno(), "rb", closefd=False) as replies,
            contextlib.suppress(Exception),
        ):
            # Whatever Python printed as it started comes first.
            next(line for line in replies if line.endswith(GREETING))
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put((FAILURE, "its process has died"))


def awaited(
    replies: "queue.SimpleQueue[tuple[str, Any]]", check: Callable[[], None], hear: Callable[[Any], None]
) -> Any:
    """Wait for the next reply, and pass progress messages to `hear`."""
    while True:
        try:
            kind, content = replies.get(timeout=0.02)
        except queue.Empty:
            check()
            continue
        if kind == FAILURE:
            raise SolverError(content)
        if kind != NEWS:
            return content
        hear(content)
        check()


@atexit.register
def _end_idle() -> None:
    for processes in _idle.values():
        while processes:
            processes.pop().end()
