"""The time limit, and the time and memory of a call, for the benchmarks that compare two."""

import os
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

# Each solver's time limit, unless a row has a shorter one. A solver that reaches it counts at the limit.
LIMIT = float(os.environ.get("ASFM_SECONDS", "60"))


def fastest(call: Callable[[], Any], budget: float = 1.0, most: int = 200) -> tuple[float, Any]:
    """The least time of as many calls as fit in `budget` seconds, and the answer. Warm the call up first."""
    times: list[float] = []
    while sum(times) < budget and len(times) < most:
        started = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - started)
    return min(times), answer


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most memory that a call holds at once. Kernels allocate nothing, so Python sees it all."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
