"""`auto` against the paper's methods, with the native master, where only values and γ are known.

The default rows take about ten minutes. ASFM_FULL_GRID=1 takes more sizes and every method, and allows 60 s for a
proof: about three hours. A run of 8 s also gives the gap at 1 s, from its history.
"""

import functools
import itertools
import math
import os
import statistics

import numba
import numpy as np
import pytest

from asfm import fast
from asfm.result import relative_gap
from asfm.solvers.search import cuts
from benchmarks.experiments import INSTANCES, PAPER, Class, instance
from benchmarks.timing import fastest

FULL = bool(os.environ.get("ASFM_FULL_GRID"))
NAMED = ("astar", "mcg", "icg", "bc-icg") if FULL else ("astar", "icg", "bc-icg")
SIZES = (
    [*itertools.product([60, 100, 150, 200], [8, 12, 15])]
    if FULL
    else [(60, 8), (60, 12), (100, 8), (200, 15)]
)
GRID = [Class(kind, n, k) for kind in ("loc", "cov", "inf") for n, k in SIZES]
MOMENTS, LIMIT = (1, 8), 60 if FULL else 8


@functools.cache
def warm(kind):
    for method in ("auto", *NAMED):
        fast.solve(fast.generate(kind, 100, 10), 10, method=method, master="native", time_limit=0.3)


@functools.cache
def runs(group):
    """Each method's result, checked against the others'."""
    warm(group.kind)
    f = instance(group, 0)
    results = {
        method: fast.solve(f, group.k, method=method, master="native", time_limit=LIMIT)
        for method in ("auto", *NAMED)
    }
    assert max(r.value for r in results.values()) <= min(r.bound for r in results.values()) * (1 + 1e-9)
    return results


def gap_at(result, seconds):
    points = [point for point in result.history if point.seconds <= seconds]
    return 100 * relative_gap(points[-1].value, points[-1].bound) if points else math.inf


def gaps(group, seconds):
    """Ours, and the least of the named methods', in per cent."""
    results = runs(group)
    return gap_at(results["auto"], seconds), min(gap_at(results[method], seconds) for method in NAMED)


def proof_times(group):
    """Ours and the fastest named method's, or None if none of them ends."""
    results = runs(group)
    proved = [method for method in NAMED if results[method].status == "optimal"]
    if not proved:
        return None

    def seconds(method):
        if results[method].stats.seconds > 0.2:
            return results[method].stats.seconds
        return fastest(lambda: fast.solve(f, group.k, method=method, master="native", time_limit=LIMIT), 0.3)[
            0
        ]

    f = instance(group, 0)
    return seconds("auto"), min(map(seconds, proved))


@pytest.mark.parametrize("group", GRID, ids=str)
def test_gap(ratios, group):
    for seconds in MOMENTS:
        ours, best = gaps(group, seconds)
        verdict = "met" if ours <= best else "MISSED"
        name = f"gap at {seconds} s, {group}"
        ratios.lines.append(f"{name:<58} {ours:10.4g} % against {best:10.4g} %  never wider: {verdict}")


def test_the_mean_gap(ratios):
    for seconds in MOMENTS:
        ours, best = map(statistics.mean, zip(*(gaps(group, seconds) for group in GRID), strict=True))
        ratios.record(f"mean gap at {seconds} s", ours, best, 2, "%")


def test_proofs(ratios):
    leads = []
    for group in GRID:
        if times := proof_times(group):
            mark = "" if runs(group)["auto"].status == "optimal" else " (NOT PROVED by auto)"
            leads.append(ratios.record(f"proof, {group}{mark}", *times))
    ratios.mean("proofs that a named method ends", leads, 5)


def without_cuts(call):
    """The answer of a call by the gain bound alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts, "valid_size", lambda *_: 0)
        return call()


def seconds_with_and_without_cuts(f, k):
    def timed():
        fast.solve(f, k, time_limit=LIMIT)
        return fastest(lambda: fast.solve(f, k, time_limit=LIMIT), 0.1)

    (ours, result), (plain, other) = timed(), without_cuts(timed)
    assert result.status == "optimal"
    assert other.value <= result.value * (1 + 1e-9) <= other.bound * (1 + 2e-9)
    return ours, plain


def test_the_papers_instances(ratios):
    leads = []
    for group in PAPER:
        times = [seconds_with_and_without_cuts(instance(group, seed), group.k) for seed in range(INSTANCES)]
        means = map(statistics.geometric_mean, zip(*times, strict=True))
        leads.append(ratios.record(f"{group}, against the gain bound alone", *means))
    ratios.mean("the paper's 90, against the gain bound alone", leads, 1)


def black_box(kind, gamma):
    random = np.random.default_rng(0)
    if kind == "summary":
        words = random.poisson(0.6, (30, 25))
        return lambda chosen: np.sqrt(words[:, chosen].sum(axis=1)).sum()
    if kind == "logdet":
        points = random.random((25, 2))
        return fast.LogDet(np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 0.2), 0.1)
    return fast.generate(kind, 25, 5, gamma=gamma)


ORACLES = [*itertools.product(["loc", "cov", "inf"], [1.0, 0.8]), ("summary", 1.0), ("logdet", 1.0)]


@pytest.mark.parametrize(("kind", "gamma"), [*ORACLES, ("larger loc", 1.0), ("larger loc", 0.8)])
def test_calls_of_a_slow_oracle(ratios, kind, gamma):
    """A named method is stopped once it has made more calls than could matter, and counts at that number."""
    n, k = (30, 6) if kind == "larger loc" else (25, 5)
    function = fast.generate("loc", n, k, gamma=gamma) if kind == "larger loc" else black_box(kind, gamma)
    ours, counts = fast.solve(fast.Oracle(function, n, gamma=gamma, call_seconds=1), k), {}
    assert ours.status == "optimal"
    for method in "mcg", "astar", "icg", "bc-icg":
        calls, most = itertools.count(1), min(counts.values(), default=2 * ours.stats.evaluations)

        def limited(chosen, calls=calls, most=most):
            if next(calls) > most:
                raise KeyboardInterrupt
            return function(chosen)

        other = fast.solve(fast.Oracle(limited, n, gamma=gamma), k, method=method, master="native")
        assert other.status == "interrupted" or other.value == pytest.approx(ours.value)
        counts[method + " (stopped)" * (other.status != "optimal")] = other.stats.evaluations
    best = min(counts, key=counts.get)
    name = f"oracle {kind.upper()}, γ = {gamma}, call_seconds=1, {best}"
    ratios.record(name, ours.stats.evaluations, counts[best], 1 / 1.2, "calls")


@pytest.mark.parametrize(("kind", "gamma"), ORACLES)
def test_oracle_calls(ratios, kind, gamma):
    f = fast.Oracle(black_box(kind, gamma), 25, gamma=gamma)
    methods = ("auto", "astar", "mcg", "icg", "bc-icg")
    ours, *others = (fast.solve(f, 5, method=method, master="native", time_limit=LIMIT) for method in methods)
    plain = without_cuts(lambda: fast.solve(f, 5, time_limit=LIMIT))
    others = [other for other in others if other.status == "optimal"]
    assert [other.value for other in (plain, *others)] == pytest.approx([ours.value] * (1 + len(others)))
    best = min(others, key=lambda other: other.stats.evaluations)
    name = f"oracle {kind.upper()}, γ = {gamma}"
    ratios.record(f"{name}, {best.method}", ours.stats.evaluations, best.stats.evaluations, 1 / 1.5, "calls")
    at_1_ms = (result.stats.seconds + 1e-3 * result.stats.evaluations for result in (ours, plain))
    ratios.record(f"{name}, 1 ms more a call, the gain bound", *at_1_ms, 1)


@pytest.mark.parametrize(("n", "k", "gamma"), [(25, 5, 1.0), (40, 7, 1.0), (40, 6, 0.8)])
def test_a_numba_oracle(ratios, n, k, gamma):
    benefit = np.random.default_rng(0).random((30, n))

    @numba.njit
    def facility(chosen):
        total = 0.0
        for client in range(len(benefit)):
            best = 0.0
            for j in chosen:
                best = max(best, benefit[client, j])
            total += best
        return total

    times = seconds_with_and_without_cuts(fast.Oracle(facility, n, gamma=gamma), k)
    ratios.record(f"a Numba oracle, n = {n}, k = {k}, γ = {gamma}, the gain bound", *times, 1)
