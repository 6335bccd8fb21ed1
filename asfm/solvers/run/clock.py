"""A run's time."""

import threading
import time

from asfm.kernels.compiler.cache import compile_seconds


class Clock:
    """Starts when it is made, and stands still while the thread that made it compiles."""

    def __init__(self) -> None:
        self._owner, self._compiling = threading.get_ident(), compile_seconds()
        self._started = time.perf_counter() - self._compiling

    @property
    def seconds(self) -> float:
        if threading.get_ident() == self._owner:
            self._compiling = compile_seconds()
        return time.perf_counter() - self._compiling - self._started
