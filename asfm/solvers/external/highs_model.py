"""One model in HiGHS's own interface, in this process or in a worker."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import highspy
import numpy as np

_SETTINGS: dict[str, float] = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}


class HighsModel:
    """Maximises `gains @ x` over the unit cube.

    `tell` gets each new bound, a float; each better solution; and None for a pause, which lasts until it returns.
    It may then return the binaries of a better solution.
    """

    def __init__(self, tell: Callable[[object], np.ndarray | None], gains: np.ndarray, binaries: int) -> None:
        self._tell, self._binaries = tell, np.arange(binaries, dtype=np.int32)
        self._bound, self._cancelled = math.inf, False
        self._polls = self._polls_per_pause = 0
        self._offered: np.ndarray | None = None
        model: Any = highspy.Highs()
        self._model, count = model, len(gains)
        self.configure(_SETTINGS)
        model.addVars(count, np.zeros(count), np.ones(count))
        model.changeColsCost(count, np.arange(count, dtype=np.int32), gains)
        model.changeColsIntegrality(binaries, self._binaries, np.ones(binaries, np.uint8))
        model.changeObjectiveSense(highspy.ObjSense.kMaximize)
        # Through a weak reference, so that a model is freed as soon as it is dropped.
        me = weakref.proxy(self)
        model.cbMipImprovingSolution.subscribe(lambda event: tell(me.chosen_in(event.data_out.mip_solution)))
        model.cbMipInterrupt.subscribe(lambda event: me.on_poll(event))
        model.cbMipUserSolution.subscribe(lambda event: me.on_request(event))

    def configure(self, settings: Mapping[str, float | str]) -> None:
        for name, value in settings.items():
            self._model.setOptionValue(name, value)

    def require_integral(self) -> None:
        count = self._model.getNumCol()
        self._model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))

    def pause_every(self, polls: int) -> None:
        self._polls_per_pause = polls

    def give_up_after(self, seconds: float) -> None:
        self.configure({"time_limit": self._model.getRunTime() + max(seconds, 0.0)})

    def add_rows(
        self, lower: np.ndarray, upper: np.ndarray, start: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> None:
        status = self._model.addRows(len(start), lower, upper, len(values), start, columns, values)
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("it refused the model")

    def suggest(self, chosen: np.ndarray) -> None:
        self._model.setSolution(len(self._binaries), self._binaries, chosen)

    def solve(self) -> tuple[str, np.ndarray | None, float, int]:
        """The status, the binaries of an optimum or None, the bound, and the number of nodes."""
        self._bound, self._offered = math.inf, None
        self._model.run()
        status, info = self._model.getModelStatus(), self._model.getInfo()
        nodes = max(0, info.mip_node_count)
        if status == highspy.HighsModelStatus.kInfeasible:
            return "infeasible", None, -math.inf, nodes
        if status != highspy.HighsModelStatus.kOptimal:
            return self._model.modelStatusToString(status), None, self._bound, nodes
        bound = max(info.mip_dual_bound, info.objective_function_value)
        return "optimal", self.chosen_in(self._model.getSolution().col_value), bound, nodes

    def cancel(self) -> None:
        """From another thread. Presolve does not poll, but does read the limit. Within one LP nothing helps."""
        self._cancelled = True
        self.configure({"time_limit": 0.0})

    def chosen_in(self, values: Sequence[float]) -> np.ndarray:
        return np.asarray(values[: len(self._binaries)]) > 0.5

    def on_poll(self, event: Any) -> None:
        event.data_in.user_interrupt = self._cancelled
        if (bound := event.data_out.mip_dual_bound) != self._bound:
            self._bound = bound
            self._tell(bound)
        self._polls += 1
        if self._polls_per_pause and not (self._polls % self._polls_per_pause or self._cancelled):
            offered = self._tell(None)
            self._offered = self._offered if offered is None else offered

    def on_request(self, event: Any) -> None:
        """HiGHS can take a solution only at some points."""
        if self._offered is not None:
            event.data_in.setSolution(self._binaries, self._offered.astype(np.float64))
            event.data_in.repairSolution()  # which sets the other variables
            self._offered = None
