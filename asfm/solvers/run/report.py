"""Reports a run's progress to its history, the callback and the bar."""

from asfm.result import Point, Progress, Solution, relative_gap
from asfm.solvers.run.options import Options
from asfm.solvers.run.progress import Bar


class Report:
    def __init__(self, options: Options) -> None:
        self._callback, self._bar = options.callback, Bar(options.progress, options.time_limit, options.gap)
        self.incumbents: list[Solution] = []
        self.history: list[Point] = []
        self.stop_asked = False

    def announce(self, best: Solution, bound: float, seconds: float) -> None:
        """Pass on the best set and the bound, if either is new."""
        if not self.incumbents or best is not self.incumbents[-1]:
            self.incumbents.append(best)
        elif bound == self.history[-1].bound:
            return
        self.history.append(Point(seconds, best.value, bound))
        if self._callback is not None and not self.stop_asked:
            gap = relative_gap(best.value, bound)
            news = Progress(best.selected, best.labels, best.value, bound, gap, seconds)
            self.stop_asked = bool(self._callback(news))
        self.refresh(seconds)

    def refresh(self, seconds: float) -> None:
        if self._bar.is_due(seconds) and self.history:
            self._bar.show(self.history[-1]._replace(seconds=seconds))

    def close(self) -> None:
        self._bar.close()
