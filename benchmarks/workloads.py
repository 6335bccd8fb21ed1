"""What `compare` times, and the program that times it. It uses only the public API, so that it runs on any commit.

Given a name on standard input, it prints the CPU seconds of one call, and a number that the answer must agree on.
"""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import psutil

Workload = Callable[[Any], Callable[[], float]]  # from `asfm.fast` to the call
SAMPLE_SECONDS = 0.1


def gains(kind: str, gamma: float, fast: Any) -> Callable[[], float]:
    f, sets = fast.generate(kind, 60, 8, gamma=gamma), np.argsort(_random(80, 60))[:, :8].copy()
    return lambda: fast.marginal_gains(f, sets)[0][0]


def generated(kind: str, n: int, k: int, gamma: float, options: dict, fast: Any) -> Callable[[], float]:
    f = fast.generate(kind, n, k, gamma=gamma)
    return lambda: fast.solve(f, k, **options).value


def built(build: Callable[[Any], Any], k: int, fast: Any, **options: Any) -> Callable[[], float]:
    f = build(fast)
    return lambda: fast.solve(f, k, **options).value


def _random(*shape: int) -> Any:
    return np.random.default_rng(0).random(shape)


def _distances(n: int) -> Any:
    return np.linalg.norm(_random(n, 1, 2) - _random(n, 2), axis=2)


def _oracle(fast: Any) -> Any:
    benefit = _random(25, 20)
    return fast.Oracle(lambda chosen: benefit[:, chosen].max(axis=1, initial=0).sum(), 20, gamma=1)


def _less_costs(f: Any, fast: Any) -> Any:
    return f + fast.Modular(-0.5 * _random(f.n))


def _three_terms(fast: Any) -> Any:
    pairs = fast.Pairwise(np.ones(45), _random(45, 45) + _random(45, 45).T - 1)
    return _less_costs(fast.Coverage(_random(200, 45) < 0.1) + 2 * pairs, fast)


WORKLOADS: dict[str, Workload] = {}
for _kind in "loc", "cov", "inf":
    WORKLOADS |= {
        f"gains {_kind}": partial(gains, _kind, 1),
        f"gains {_kind} perturbed": partial(gains, _kind, 0.8),
        f"greedy {_kind}": partial(generated, _kind, 1000, 20, 1, {"method": "greedy"}),
        f"auto {_kind} tiny": partial(generated, _kind, 20, 3, 1, {}),
        f"auto {_kind}": partial(generated, _kind, 80, 8, 1, {}),
        f"auto {_kind} perturbed": partial(generated, _kind, 35, 7, 0.8, {}),
        f"mip {_kind}": partial(generated, _kind, 30, 8, 1, {"method": "mip"}),
    }
WORKLOADS |= {
    "astar": partial(generated, "loc", 30, 5, 0.8, {"method": "astar"}),
    "bc-icg native": partial(generated, "loc", 30, 5, 0.8, {"method": "bc-icg", "master": "native"}),
    "bc-icg cbc": partial(generated, "inf", 20, 5, 0.8, {"method": "bc-icg"}),
    "p-median": partial(built, lambda fast: fast.PMedian(_distances(300)), 15),
    "p-median budget": partial(
        built, lambda fast: fast.PMedian(_distances(80)), 9, costs=1 + _random(80), budget=10
    ),
    "pairwise": partial(
        built, lambda fast: fast.Pairwise(np.ones(50), _random(50, 50) + _random(50, 50).T - 1), 7
    ),
    "logdet": partial(built, lambda fast: fast.LogDet(np.exp(-(_distances(40) ** 2) / 0.1)), 6),
    "regression": partial(
        built, lambda fast: fast.Regression(_random(100, 31)[:, 1:], _random(100, 31)[:, 0]), 8
    ),
    "oracle": partial(built, _oracle, 5),
    "sum less costs": partial(
        built, lambda fast: _less_costs(fast.FacilityLocation(_random(100, 100)), fast), 8
    ),
    "sum of coverages": partial(
        built,
        lambda fast: fast.Coverage(_random(120, 90) < 0.15) + 2 * fast.Coverage(_random(120, 90) > 0.9),
        7,
    ),
    "sum of three": partial(built, _three_terms, 9),
}


def cpu_seconds() -> float:
    """Of this process and of the solvers that it has started, whether they have ended or not."""
    own, running = psutil.Process(), 0.0
    for child in own.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            running += sum(child.cpu_times()[:2])
    return time.process_time() + running + sum(own.cpu_times()[2:4])


@cache
def warmed(name: str) -> Callable[[], float]:
    from asfm import fast

    call = WORKLOADS[name](fast)
    call()
    return call


def sample(call: Callable[[], float]) -> tuple[float, float]:
    before, until, calls = cpu_seconds(), time.perf_counter() + SAMPLE_SECONDS, 0
    while not calls or time.perf_counter() < until:
        answer, calls = call(), calls + 1
    return (cpu_seconds() - before) / calls, float(answer)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(sample(warmed(line.strip()))), flush=True)
