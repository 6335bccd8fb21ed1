"""Compile the kernels ahead of their use, for images, clusters and wheels, on every core."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from pathlib import Path

from asfm import checks
from asfm.batch.processes import Processes
from asfm.batch.samples import SAMPLES, SampleCase, exercise
from asfm.checks import usable_cores
from asfm.kernels.compiler import cache, progress


def samples_of(kinds: Sequence[str]) -> list[SampleCase]:
    """The samples of these kinds; of all, if none is given."""
    for kind in kinds:
        checks.one_of(kind, "kind", tuple(dict.fromkeys(sample.kind for sample in SAMPLES)))
    return [sample for sample in SAMPLES if sample.kind in kinds or not kinds]


def compile_ahead(samples: Sequence[SampleCase], report: Callable[[str], object] = lambda name: None) -> Path:
    """Fill the disk cache, and return its folder. `report` is told the name of each sample as it is finished."""
    folder = cache.writable_folder()
    if folder is None:
        raise OSError("compiled kernels cannot be stored: set NUMBA_CACHE_DIR to a writable folder")
    waiting, cores, processes = list(reversed(samples)), usable_cores(), Processes(threads=1)
    running: dict[Future, SampleCase] = {}
    missing = {name for sample in samples for name in sample.kernels.split()}
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                sample = waiting.pop()
                running[processes.submit(_compile_for, sample.name)] = sample
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                missing -= future.result()
                report(running.pop(future).name)
    except BrokenExecutor:
        raise OSError("a process died while compiling, perhaps for lack of memory") from None
    finally:
        processes.shutdown()
    if missing:
        message = f"these kernels were not reached, and compile at first use: {', '.join(sorted(missing))}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return folder


def _compile_for(name: str) -> set[str]:
    """In a worker: compile all that a sample needs. Returns the names of the kernels in memory."""
    os.environ["ASFM_COMPILE"] = "always"
    progress.silence()
    warnings.simplefilter("ignore")  # about the samples' data
    sample = next(sample for sample in SAMPLES if sample.name == name)
    f = sample.build()
    exercise(f)
    sample.extra(f)
    return cache.in_memory
