"""The checked options of one run."""

import math
from collections.abc import Callable, Iterator, Set, ValuesView
from dataclasses import dataclass, replace
from typing import Any

from asfm import checks
from asfm.errors import InputError
from asfm.result import Progress


@dataclass
class Options:
    """The arguments of `solve` that say how to search, as opposed to which sets are feasible."""

    gamma: float | None = None
    time_limit: float = math.inf
    gap: float = 0.0
    seed: int = 0
    threads: int = 1
    top: int = 1
    master: str = "cbc"
    samples: int | None = None
    progress: bool | None = False
    callback: Callable[[Progress], object] | None = None
    executor: object = None
    presolve: bool = True
    memory_limit: int = 2**31

    def __post_init__(self) -> None:
        self.gamma = None if self.gamma is None else checks.ratio(self.gamma)
        self.time_limit = checks.non_negative(self.time_limit, "time_limit")
        self.gap = checks.non_negative(self.gap, "gap")
        self.seed = checks.whole(self.seed, "seed")
        self.threads = checks.threads(self.threads)
        self.top = checks.whole(self.top, "top", 1)
        self.master = checks.one_of(self.master, "master", ("cbc", "native"))
        self.samples = None if self.samples is None else checks.whole(self.samples, "samples")
        self.memory_limit = checks.whole(self.memory_limit, "memory_limit", 1)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures executor or a Dask client, not {self.executor!r}"
            )

    def for_a_part(self) -> "Options":
        """The options of a run that does part of this one's work, on one thread and without reporting."""
        return replace(self, progress=False, callback=None, executor=None, threads=1)


def reusable(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `solve` with each iterator in them made a list, since the first call would use it up."""
    return {name: _listed(given) for name, given in options.items()}


def _listed(given: object) -> object:
    if isinstance(given, Iterator) or type(given) is list:
        return [*map(_listed, given)]
    if isinstance(given, ValuesView) or (
        isinstance(given, tuple | Set) and any(isinstance(part, Iterator | tuple) for part in given)
    ):
        return tuple(map(_listed, given))
    return given
