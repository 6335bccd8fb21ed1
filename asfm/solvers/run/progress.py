"""The progress bar of one run."""

import sys
from typing import Any

from asfm.result import Point, relative_gap


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Bar:
    """Shows value, bound and gap: at once if `wanted`, or by default after a second if someone is watching."""

    def __init__(self, wanted: bool | None) -> None:
        self._due = 0.0 if wanted else 1.0 if wanted is None and is_watched() else float("inf")
        self._bar: Any = None

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._due

    def show(self, point: Point) -> None:
        self._due = point.seconds + 0.2
        gap = relative_gap(point.value, point.bound)
        text = f"value {point.value:.8g}, bound {point.bound:.8g}, gap {100 * gap:.3g}%"
        if self._bar is None:
            from tqdm import tqdm  # slow to import

            self._bar = tqdm(total=1.0, desc=text, bar_format="{bar:20} {desc} [{elapsed}]", leave=False)
        self._bar.n = 1.0 / (1.0 + gap)
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
