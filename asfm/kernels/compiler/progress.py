"""While a kernel compiles: tell the user so, and let Ctrl-C stop it."""

import contextlib
import functools
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

_NOTICE = "asfm: compiling kernels for this kind of problem, once. `asfm compile` compiles every kind ahead"
_is_silent, _count = False, 0


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def silence() -> None:
    """Show nothing in this process, whose parent shows the progress."""
    global _is_silent
    _is_silent = True


@contextlib.contextmanager
def shown(name: str) -> Iterator[None]:
    """Show a line, for as long as the block lasts, that names the kernel."""
    global _count
    _count += 1
    # Workers share their parent's terminal, so the first of them gives the notice and no more.
    worker = multiprocessing.current_process()._identity
    speaks = is_watched() and not _is_silent
    if speaks and worker in ((), (1,)):
        _announce()
    if speaks and not worker:
        from tqdm import tqdm  # slow to import

        with tqdm(desc=f"compiling kernel {_count}: {name}", bar_format="{desc}", leave=False):
            yield
    else:
        yield


@functools.cache
def _announce() -> None:
    from tqdm import tqdm

    tqdm.write(_NOTICE, file=sys.stderr)  # above any bar


class _DelayedSignal(event.Listener):
    """Holds a signal until the compiler begins its next step."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self._handler = handler
        self._held: list[tuple[Any, ...]] = []

    def hold(self, *arguments: Any) -> None:
        self._held = [arguments]

    def deliver(self) -> None:
        if self._held and threading.current_thread() is threading.main_thread():
            self._handler(*self._held.pop())

    def on_start(self, _: Any) -> None:
        self.deliver()

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C take effect between the compiler's steps, of which none takes much over a second.

    Within a step it could be lost, in a callback from LLVM or in a finalizer, or leave Numba half set up.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    delayed = _DelayedSignal(handler)
    signal.signal(signal.SIGINT, delayed.hold)
    try:
        with event.install_listener("numba:run_pass", delayed):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        delayed.deliver()
