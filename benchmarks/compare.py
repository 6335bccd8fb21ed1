"""Fail if the working tree is slower than a commit: `python -m benchmarks.compare [COMMIT] [-k WORD]...`.

It can be trusted on a shared machine. The two take turns, a tenth of a second at a time, so that a busy spell falls on
both. They are charged CPU time, not waiting. And what seems slower is timed again in new processes, since one
process can be unlucky in where its arrays lie.
"""

import argparse
import contextlib
import io
import json
import math
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from types import ModuleType

from benchmarks import workloads

ROOT = Path(__file__).parents[1]
ROUNDS, PAIRS = 5, 8
Timer = Callable[[str], tuple[float, float]]  # a workload's seconds and answer
Starter = Callable[[], contextlib.AbstractContextManager[Timer]]


def exported(commit: str) -> Path:
    """A folder with that commit's package. It is kept, with the kernels that are compiled in it."""
    git = ["git", "-C", str(ROOT)]
    name = subprocess.check_output([*git, "rev-parse", "--verify", f"{commit}^{{commit}}"], text=True).strip()
    folder = ROOT / ".benchmarks" / name
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output([*git, "archive", name, "asfm"]))
    ) as archive:
        archive.extractall(folder, filter="data")
    return folder


@contextlib.contextmanager
def timer_of(tree: Path, program: ModuleType = workloads) -> Iterator[Timer]:
    """A new process, in which `program` times the package in `tree`."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    folders = os.pathsep.join([str(tree), str(ROOT)])
    environment = os.environ | threads | {"PYTHONPATH": folders, "ASFM_COMPILE": "always"}
    command = [sys.executable, "-P", "-m", program.__name__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as process:

        def timer(name: str) -> tuple[float, float]:
            print(name, file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                sys.exit(f"{name!r} failed in {tree}")
            return json.loads(reply)

        yield timer


def ratios(name: str, old: Timer, new: Timer) -> Iterator[float]:
    """New seconds over old, in pairs of which each goes first in turn."""
    for pair in range(PAIRS):
        order = -1 if pair % 2 else 1
        (before, expected), (after, answer) = [timer(name) for timer in (old, new)[::order]][::order]
        if not math.isclose(answer, expected, rel_tol=1e-6):
            sys.exit(f"{name!r} now gives {answer}, and gave {expected}")
        yield after / before


def slower(names: list[str], start_old: Starter, start_new: Starter, limit: float) -> list[str]:
    """The workloads whose median ratio, over all rounds, is above the limit. One that is well below drops out."""
    found: dict[str, list[float]] = {name: [] for name in names}
    for number in range(1, ROUNDS + 1):
        with start_old() as old, start_new() as new:
            for name in names:
                found[name] += ratios(name, old, new)
                print(f"round {number}  {name:<22} {median(found[name]):6.2f} x the time", flush=True)
        if not (names := [name for name in names if median(found[name]) > math.sqrt(limit)]):
            break
    return [name for name in names if median(found[name]) > limit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD", help="what to compare with; by default HEAD")
    parser.add_argument("-k", action="append", metavar="WORD", help="only workloads with this in their name")
    parser.add_argument("--limit", type=float, default=1.1, help="the greatest ratio that passes")
    arguments = parser.parse_args()
    names = [name for name in workloads.WORKLOADS if any(word in name for word in arguments.k or [""])]
    if not names:
        parser.error(f"the workloads are: {', '.join(workloads.WORKLOADS)}")
    old = exported(arguments.commit)
    if names := slower(names, lambda: timer_of(old), lambda: timer_of(ROOT), arguments.limit):
        sys.exit(f"slower than {arguments.commit}: {', '.join(names)}")
    print(f"nothing is slower than {arguments.commit}")


if __name__ == "__main__":
    main()
