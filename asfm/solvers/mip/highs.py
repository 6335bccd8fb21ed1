"""HiGHS, on a thread of its own so that a time limit or Ctrl-C need not wait for it."""

import math
import queue
import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats

_SETTINGS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}


class Highs:
    """Maximises `gains @ x` for 0 <= x <= 1, where the first `binaries` variables are 0 or 1."""

    def __init__(self, gains: Floats, binaries: int, **settings: Any) -> None:
        self.bound = math.inf  # on the optimum of the last solve, true while it runs
        self._binaries = binaries
        self._found: queue.SimpleQueue[Bools | None] = queue.SimpleQueue()
        self._cancelled = False
        self._model: Any = highspy.Highs()
        self.configure(**_SETTINGS, **settings)
        model, count = self._model, len(gains)
        model.addVars(count, np.zeros(count), np.ones(count))
        model.changeColsCost(count, np.arange(count, dtype=np.int32), gains)
        model.changeColsIntegrality(
            binaries, np.arange(binaries, dtype=np.int32), np.ones(binaries, np.uint8)
        )
        model.changeObjectiveSense(highspy.ObjSense.kMaximize)
        model.cbMipImprovingSolution.subscribe(
            lambda event: self._found.put(self._chosen(event.data_out.mip_solution))
        )
        model.cbMipInterrupt.subscribe(self._on_poll)

    @property
    def nodes(self) -> int:
        return max(0, self._model.getInfo().mip_node_count)

    def configure(self, **settings: Any) -> None:
        for name, value in settings.items():
            self._model.setOptionValue(name, value)

    def give_up_after(self, seconds: float) -> None:
        """Let the next solve end by itself, even inside an LP. Its `check` must raise before then."""
        self.configure(time_limit=self._model.getRunTime() + max(seconds, 0.0))

    def add_rows(self, matrix: Any, lower: Any, upper: Any) -> None:
        """Require `lower <= matrix @ x <= upper`, for a CSR array that may stop short of the last variables."""
        sides = np.asarray(lower, np.float64), np.asarray(upper, np.float64)
        start, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self._model.addRows(
            matrix.shape[0], *sides, matrix.nnz, start, columns, matrix.data.astype(float)
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")

    def suggest(self, chosen: Bools) -> None:
        """Start the next solve from these binaries."""
        self._model.setSolution(
            self._binaries, np.arange(self._binaries, dtype=np.int32), chosen.astype(np.float64)
        )

    def solve(self, check: Callable[[], None], found: Callable[[Bools], Any] | None = None) -> Bools | None:
        """The binaries of an optimum, or None if there is no solution.

        `check` is called every few milliseconds, and `found` with each improving solution, both in this thread.
        If either raises, the solve is called off, and the model must not be used again.
        """
        self.bound = math.inf
        # No daemon: a process that ends while HiGHS is running aborts.
        thread = threading.Thread(target=self._run, daemon=False)
        thread.start()
        try:
            while True:
                check()
                try:
                    if (chosen := self._found.get(timeout=0.02)) is None:
                        break
                except queue.Empty:
                    continue
                if found is not None:
                    found(chosen)
        except BaseException:
            self._cancelled = True
            # Presolve does not poll, but does read this. Within one LP nothing helps, so the thread is left to end.
            self.configure(time_limit=0.0)
            thread.join(0.3)
            raise
        thread.join()
        status = self._model.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            check()
        if status == highspy.HighsModelStatus.kInfeasible:
            self.bound = -math.inf
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS failed: {self._model.modelStatusToString(status)}")
        info = self._model.getInfo()
        self.bound = max(info.mip_dual_bound, info.objective_function_value)
        return self._chosen(self._model.getSolution().col_value)

    def _run(self) -> None:
        try:
            self._model.run()
        finally:
            self._found.put(None)

    def _chosen(self, values: Any) -> Bools:
        return np.asarray(values[: self._binaries]) > 0.5

    def _on_poll(self, event: Any) -> None:
        self.bound = event.data_out.mip_dual_bound
        event.data_in.user_interrupt = self._cancelled
