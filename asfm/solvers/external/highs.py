"""HiGHS, interruptible by a time limit or Ctrl-C: a small model runs on a thread, and any other in a process."""

import math
import queue
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm.kernels.compiler.jit import Bools, Floats
from asfm.solvers.external.process import SolverError, SolverProcess, awaited, can_start
from asfm.solvers.external.worker import FAILURE, NEWS, REPLY

# HiGHS cannot be interrupted inside an LP or a sub-MIP. With this many entries, those take well under a second.
_MOST_ON_A_THREAD = 3000
# Its presolve cuts off feasible sets where an entry is near its tolerance of 1e-6.
_SMALL_ENTRY = 1e-4
_IGNORED_ENTRY = 1e-9  # it drops entries of at most this size
# HiGHS counts no work, but it polls about twice in each node or round of cuts. This much is charged for each entry.
_WORK_PER_POLL = 150.0
_WORK_PER_PAUSE = 1e7


class HighsError(RuntimeError):
    """HiGHS failed, or its process died."""


class Highs:
    """Maximises `gains @ x` for 0 <= x <= 1, where the first `binaries` variables are 0 or 1."""

    def __init__(self, gains: Floats, binaries: int, **settings: float | str) -> None:
        self.bound = math.inf  # on the optimum of the last solve, true while it runs
        self.nodes = 0
        self._entries = len(gains)
        # What the model has been asked, so that it can move to a process if it grows.
        self._requests: list[tuple[Any, ...]] = [("start", np.array(gains, np.float64), binaries)]
        self._host: _Thread | SolverProcess = _Thread()
        self._sent = 0
        self._during_pause: Callable[[], Bools | None] = lambda: None
        self.configure(**settings)

    def configure(self, **settings: float | str) -> None:
        self._requests.append(("configure", settings))

    def require_integral(self) -> None:
        """Let the other variables be 0 or 1 too."""
        self._requests.append(("require_integral",))

    def give_up_after(self, seconds: float) -> None:
        """Let the next solve end by itself, even inside an LP. Its `check` must raise before then."""
        self._requests.append(("give_up_after", seconds))

    def take_turns(self, other: Callable[[float], Bools | None]) -> None:
        """Pause HiGHS at times to call `other` with its work, so that the two share one core. Call it after `add_rows`.

        `other` may return a better solution. The pauses do not depend on the clock.
        """
        work = _WORK_PER_POLL * self._entries
        polls = math.ceil(_WORK_PER_PAUSE / work)
        self._requests.append(("pause_every", polls))
        self._during_pause = lambda: other(polls * work)

    def add_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> None:
        """Require `lower <= matrix @ x <= upper`, for a CSR array that may stop short of the last variables."""
        sides = np.array(lower, np.float64), np.array(upper, np.float64)
        if (ignored := np.abs(matrix.data) <= _IGNORED_ENTRY).any():  # widen each row by what those can add
            lost = sparse.csr_array((matrix.data * ignored, matrix.indices, matrix.indptr), matrix.shape)
            sides = sides[0] - lost.maximum(0).sum(axis=1), sides[1] - lost.minimum(0).sum(axis=1)
        start, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._requests.append(("add_rows", *sides, start, columns, matrix.data.astype(float)))
        self._entries += matrix.nnz
        if ((np.abs(matrix.data) < _SMALL_ENTRY) & (matrix.data != 0)).any():
            self.configure(presolve="off")

    def suggest(self, chosen: Bools) -> None:
        """Start the next solve from these binaries."""
        self._requests.append(("suggest", chosen.astype(np.float64)))

    def solve(
        self, check: Callable[[], None], found: Callable[[Bools], object] | None = None
    ) -> Bools | None:
        """The binaries of an optimum, or None if there is no solution.

        `check` is called every few milliseconds, and `found` with each improving solution, both in this thread.
        If either raises, the solve is called off, and the model must not be used again.
        """

        def hear(news: float | Bools | None) -> None:
            if news is None:
                self._host.resume(self._during_pause())
            elif isinstance(news, float):
                self.bound = news
            elif found is not None:
                found(news)

        self.bound = math.inf
        check()
        try:
            self._update_host(check)
            status, chosen, self.bound, self.nodes = self._host.ask("solve", check=check, hear=hear)
        except BaseException as error:
            self._host.end()
            if isinstance(error, SolverError):
                raise HighsError(f"HiGHS failed: {error}") from None
            raise
        if status not in ("optimal", "infeasible"):
            check()  # which raises if that was the time limit
            raise HighsError(f"HiGHS failed: {status}")
        return chosen

    def _update_host(self, check: Callable[[], None]) -> None:
        if isinstance(self._host, _Thread) and self._entries > _MOST_ON_A_THREAD and can_start():
            self._host, self._sent = SolverProcess.acquire("asfm.solvers.external.highs_model:HighsModel"), 0
            weakref.finalize(self, self._host.release)
        for request in self._requests[self._sent :]:
            self._host.tell(*request, check=check)
        if isinstance(self._host, SolverProcess):
            self._requests.clear()
        self._sent = len(self._requests)


class _Thread:
    """Takes requests as a `SolverProcess` does."""

    def __init__(self) -> None:
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._model: Any = None
        self._resumed: queue.SimpleQueue[Bools | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def tell(self, name: str, *arguments: Any, check: Callable[[], None]) -> None:
        if name == "start":
            from asfm.solvers.external.highs_model import HighsModel  # slow to import

            replies, resumed = self._replies, self._resumed

            def tell(news: object) -> Bools | None:
                replies.put((NEWS, news))
                return resumed.get() if news is None else None

            self._model = HighsModel(tell, *arguments)
        else:
            getattr(self._model, name)(*arguments)

    def ask(self, name: str, check: Callable[[], None], hear: Callable[[Any], None]) -> Any:
        # No daemon: a process that ends while HiGHS is running aborts.
        self._thread = threading.Thread(target=self._answer, args=(name,), daemon=False)
        self._thread.start()
        reply = awaited(self._replies, check, hear)
        self._thread.join()
        return reply

    def resume(self, answer: Bools | None) -> None:
        self._resumed.put(answer)

    def end(self) -> None:
        if self._thread is not None and self._thread.is_alive():
            self._model.cancel()
            self.resume(None)
            self._thread.join(0.3)

    def _answer(self, name: str) -> None:
        try:
            self._replies.put((REPLY, getattr(self._model, name)()))
        except Exception as error:
            self._replies.put((FAILURE, f"{type(error).__name__}: {error}"))
