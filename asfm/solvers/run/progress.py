"""The progress bar of one run."""

import math
from typing import TYPE_CHECKING

from asfm.kernels.compiler.progress import is_watched
from asfm.result import Point, relative_gap

if TYPE_CHECKING:
    from tqdm import tqdm


class Bar:
    """Shows value, bound and gap: at once if `wanted`, or by default after a second if someone is watching.

    The bar fills with the time limit, or with the share of its first gap that has since been closed, if that is
    further on. It also tells how long ago the set last improved, which is what decides whether to wait.
    """

    def __init__(self, wanted: bool | None, time_limit: float = math.inf, gap: float = 0.0) -> None:
        self._due = 0.0 if wanted else 1.0 if wanted is None and is_watched() else math.inf
        self._time_limit, self._wanted_gap = time_limit, gap
        self._first_gap = math.inf
        self._best: Point | None = None
        self._bar: tqdm | None = None

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._due

    def show(self, point: Point) -> None:
        self._due = point.seconds + 0.2
        share, text = self._describe(point)
        if self._bar is None:
            from tqdm import tqdm  # slow to import

            self._bar = tqdm(total=1.0, desc=text, bar_format="{bar:10} {desc}", leave=False)
        self._bar.n = share
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _describe(self, point: Point) -> tuple[float, str]:
        gap = relative_gap(point.value, point.bound)
        # The bounds of the first second are trivial, and nearly all of such a gap closes at once.
        if point.seconds < 1 or math.isinf(self._first_gap):
            self._first_gap = gap
        if self._best is None or point.value != self._best.value:
            self._best = point
        to_close = self._first_gap - self._wanted_gap
        closed = (self._first_gap - gap) / to_close if 0 < to_close < math.inf else 0.0
        share = max(0.0, closed, point.seconds / self._time_limit if self._time_limit else 1.0)
        limit = f"/{self._time_limit:g}" if math.isfinite(self._time_limit) else ""
        return min(share, 1.0), (
            f"{point.seconds:.0f}{limit} s, gap {100 * gap:.3g}%, value {point.value:.8g} "
            f"({point.seconds - self._best.seconds:.0f} s old), bound {point.bound:.8g}"
        )
