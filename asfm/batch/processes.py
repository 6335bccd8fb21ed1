"""Worker processes on this machine, of which one may die without harm to the others."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import loky

_THREAD_LIMITS = ["VECLIB_MAXIMUM_THREADS"]
_THREAD_LIMITS += [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")]


class Processes(Executor):
    """Runs each task at once, in an idle process or a new one: the caller limits how many run together.

    Each process is a pool of its own, since a death breaks a whole pool and hides which task caused it.
    loky's processes do not fork, and do not run the user's script again, so the script needs no main guard.
    """

    def __init__(self, threads: int) -> None:
        self._environment = {name: os.environ.get(name, str(threads)) for name in _THREAD_LIMITS}
        # loky would take a large problem for a leak, and restart the worker with a warning.
        self._environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e18"
        self._latest: dict[loky.ProcessPoolExecutor, Future] = {}

    def submit(self, function: Callable[..., object], /, *arguments: object, **options: object) -> Future:
        idle = next((pool for pool, future in self._latest.items() if future.done()), None)
        pool = idle or loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(),), env=self._environment
        )
        try:
            self._latest[pool] = pool.submit(function, *arguments, **options)
        except BrokenExecutor:
            if idle is None:
                raise
            del self._latest[pool]
            pool.shutdown()
            return self.submit(function, *arguments, **options)
        return self._latest[pool]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End all processes in parallel. One that is still working is killed."""
        with ThreadPoolExecutor(len(self._latest) or 1) as closers:
            for pool, future in self._latest.items():
                closers.submit(pool.shutdown, kill_workers=not future.done())


def _start_worker(parent: int) -> None:
    # A terminal sends Ctrl-C to every process, but only the parent should handle it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """End this worker if its parent is killed, so that it does not run on as an orphan."""
    # Windows puts a launcher in between, and never changes a process's parent.
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
