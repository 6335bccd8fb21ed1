"""Problems for the tests of batches, and scripts that run them in another process."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from asfm import fast


def facility(seed, n=8):
    return fast.FacilityLocation(np.random.default_rng(seed).random((n + 1, n)))


def small(count):
    return [fast.Problem(facility(seed), 1 + seed % 3) for seed in range(count)]


def one_by_one(problems):
    return [fast.solve(problem.f, problem.k, **problem.options) for problem in problems]


def timeless(results):
    """The results without their clock readings."""
    return [replace(one, history=(), stats=replace(one.stats, seconds=0)) for one in results]


def statuses(results):
    return [result.status for result in results]


def die():
    """A builder that kills its worker."""
    os.kill(os.getpid(), signal.SIGKILL)


def stall(flag):
    """A problem that writes its process's id to `flag`, and then takes its time for as long as that exists."""

    def value(positions):
        if not os.path.exists(flag + ".over"):
            Path(flag + ".draft").write_text(str(os.getpid()))
            os.replace(flag + ".draft", flag)
            time.sleep(5)
        return float(len(positions))

    return fast.Problem(fast.Oracle(value, 30, gamma=1.0), 2)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@contextmanager
def script(folder, source):
    """Run `source`, with no main guard, as a terminal would: in a process group of its own."""
    path = folder / "script.py"
    path.write_text(f"from asfm import fast\nfrom tests.batch.problems import *\n{source}")
    with subprocess.Popen(
        [sys.executable, path],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
