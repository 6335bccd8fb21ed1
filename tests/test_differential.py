"""Objective, magnitudes, ties, storage, constraints, `top` and method, drawn together and checked by enumeration.

`python -m tests.test_differential 200000` runs that many cases, and lists the seeds that fail. A second number is the
first seed, and any further words are kinds.
"""

import contextlib
import functools
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.objectives.common import merging, storage
from asfm.objectives.parts import Bottleneck, Location
from asfm.solvers.search import rounds
from tests import families, naive
from tests.cases import (
    KINDS,
    Case,
    assert_solves,
    assert_sound,
    make_case,
    make_constraints,
    ranked_values,
    with_linear,
)
from tests.covers import check_cover
from tests.families.mixed import mixed
from tests.hurry import hand_over_at_once, hurried
from tests.large.paths import noted, share_everything
from tests.solvers.location.test_solver import on_lists
from tests.solvers.mincost.test_solve import assert_agrees, leave_targets_to_proofs

ALL_KINDS = [*KINDS, *families.makers()]
COVER = "cheapest cover"  # `solve_target` on set covers and capped targets
TARGET = "cheapest set"  # `solve_target` on the other objectives that have a compact model
WITH_MODELS = ["facility", "pmedian", "coverage", "backup"]
CUTS = ["cg", "mcg", "icg", "bc-icg"]
METHODS = ["auto"] * 6 + ["search"] * 4 + ["mip"] * 4 + ["greedy", "astar", *CUTS]


def check(kind, seed, methods=METHODS, linear=False):
    if kind == COVER:
        return check_cover(seed)
    if kind == TARGET:
        return check_target(seed)
    random = np.random.default_rng([seed, 1])
    n, method, top = int(random.integers(4, 9)), str(random.choice(methods)), int(random.choice([1, 1, 2, 4]))
    with pytest.MonkeyPatch.context() as patch:
        if seed % 4 < 2:
            patch.setattr(merging, "FEWEST_CLIENTS", 0)
        if seed % 7 < 3:
            patch.setattr(storage, "FEWEST_TO_CONVERT", 0)
        case = make_case(kind, n, seed)
    limits = make_constraints(n, seed) if seed % 3 else {"k": 1 + seed // 3 % (n - 1)}
    value, known = case.value, functools.cache(lambda chosen: value(list(chosen)))
    case.value = lambda chosen: known(tuple(chosen))
    if "costs" in limits and random.random() < 0.4:
        costs = mixed(random, np.array(limits["costs"]) / max(*limits["costs"], 1))
        limits.update(costs=costs.tolist(), budget=float(costs[random.random(n) < 0.5].sum()))
    limits = with_linear(limits, n, seed) if linear else limits
    parts, master = parts_of(case.f), str(random.choice(["cbc", "native"]))
    if (method == "mip" and parts.compact is None) or (
        method in ("astar", *CUTS) and case.f.gamma_bound() < (1 if method == "cg" else 1e-3)
    ):
        method = "auto"
    if isinstance(parts.structure, Bottleneck):
        top = 1
    if method == "greedy":
        if values := ranked_values(case, **limits):
            result = fast.solve(case.f, method=method, **limits)
            if np.isfinite(result.value):  # it may fail to serve every client
                assert_sound(case, result, values[0], **limits)
        return
    tolerance = 1e-6 if method == "mip" or (method in CUTS and master == "cbc") else 1e-9
    if method == "auto" and isinstance(parts.structure, Location) and seed % 2:
        return check_on_lists(case, limits, top, random)
    if method == "auto" and parts.compact and seed % 5 < 2:
        return check_handover(case, limits, top, random)
    # Unhurried, the heuristics find the optimum of so small a problem, which hides a bound that is too low.
    with hurried() if random.random() < 0.6 else contextlib.nullcontext() as patch:
        if patch and method == "mip":
            patch.setattr(rounds, "run_while", lambda *_, **__: None)  # the whole problem reaches HiGHS
        assert_solves(case, method, limits, top, tolerance, master=master, time_limit=600)


def check_handover(case, limits, top, random):
    """HiGHS takes over at once, alone or while an executor goes on with the tree."""
    with hurried() as patch, ThreadPoolExecutor(2) as pool:
        hand_over_at_once(patch)
        options = {"executor": pool} if random.random() < 0.5 else {}
        assert_solves(case, "auto", limits, top, 1e-6, time_limit=600, **options)


def check_target(seed):
    """Under side constraints, the first budget that needs HiGHS hands it the whole problem."""
    random = np.random.default_rng([seed, 4])
    case = make_case(str(random.choice(WITH_MODELS)), int(random.integers(6, 10)), seed)
    method = random.choice(["auto", "mip"]) if parts_of(case.f).compact else "auto"
    with hurried() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hand_over_at_once(patch)
        leave_targets_to_proofs(patch)
        patch.setattr(rounds, "run_while", _one_slice)
        assert_agrees(case, seed, method=str(method), top=int(random.choice([1, 1, 1, 3])), tolerance=1e-6)


def _one_slice(run, search, goes_on, run_while=rounds.run_while, **options):
    slices = iter([True])
    run_while(run, search, lambda: next(slices, False) and goes_on(), **options)


def check_on_lists(case, limits, top, random):
    """By the location solver, which `auto` keeps for larger problems: alone, on threads or on an executor."""
    blind, highs, tiny = random.random() < 0.6, random.random() < 0.2, int(random.choice([0, 2]))
    with (
        on_lists(blind=blind, highs=highs, tiny=tiny),
        pytest.MonkeyPatch.context() as patch,
        ThreadPoolExecutor(2) as pool,
    ):
        share_everything(patch)
        options = [{}, {}, {"threads": 2}, {"executor": pool}][random.integers(4)]
        assert_solves(case, "auto", limits, top, 1e-6 if highs else 1e-9, time_limit=600, **options)


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_every_answer_is_right(kind):
    """The paper's methods are drawn for the mixed magnitudes alone, since each kind compiles their kernels anew."""
    wide = kind.startswith("mixed")
    for seed in range(200 if wide else 40):
        check(kind, seed, METHODS if wide else METHODS[:15])
        if seed % 2:
            check(kind, seed, METHODS if wide else METHODS[:15], linear=True)


def test_every_cheapest_cover_is_right():
    for seed in range(320):
        check(COVER, seed)


def test_every_cheapest_set_is_right(monkeypatch):
    reached = noted(monkeypatch)
    for seed in range(200):
        check(TARGET, seed)
    assert "one model for a target" in reached


def test_every_answer_beside_highs_is_right(monkeypatch):
    reached = noted(monkeypatch)
    for seed in range(0, 600, 10):
        check("coverage", seed, ["auto"], linear=seed % 20 == 0)
    assert {"heuristics beside HiGHS", "tree beside HiGHS"} <= reached


@pytest.mark.parametrize("seed", [2555, 3893, 11218, 36320])
def test_sums_whose_terms_cancel_at_the_best_set(seed):
    check("facility + modular", seed)


@pytest.mark.parametrize("tiny", [1e-6, 1e-7, 1e-8, 1e-9])
def test_highs_loses_no_set_to_entries_near_its_tolerance(tiny):
    """With its presolve on, some of these come out wrong."""
    groups = [([0, 1, 5], 1, 1), ([4, 5], 0, 1)]
    for seed in range(40):
        random = np.random.default_rng(seed)
        q = np.ceil(random.random((8, 6)) * 4) / 4 * random.choice([1, 1, 1e-3, tiny, tiny], (8, 6))
        f, k = fast.Influence(q, 1000 * random.random(8)), 2 + seed % 2
        case = Case("influence", 6, seed, f, f)
        with hurried() as patch:
            patch.setattr(rounds, "run_while", lambda *_, **__: None)
            assert_solves(case, "mip", {"k": k, "groups": groups}, 3, 1e-6)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_highs_ranks_the_copies_that_the_tree_has_dropped(k):
    for seed in range(15):
        random = np.random.default_rng(seed)
        benefit = random.integers(0, 9, (4, 3))[:, random.integers(3, size=6)]
        f = fast.FacilityLocation(benefit)
        assert_solves(
            Case("facility", 6, seed, f, naive.facility(benefit, np.ones(4))), "mip", {"k": k}, 5, 1e-6
        )


def test_the_second_best_under_tiny_chances():
    check("mixed influence", 105272)


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int((sys.argv[2:] or [1000])[0])
    kinds = (
        sys.argv[3:]
        or ALL_KINDS + [COVER, TARGET] * 3 + [kind for kind in ALL_KINDS if kind.startswith("mixed")] * 2
    )
    failures = 0
    warnings.simplefilter("ignore", UserWarning)
    for done, seed in enumerate(range(first, first + count), 1):
        kind = kinds[np.random.default_rng(seed).integers(len(kinds))]
        try:
            check(kind, seed, linear=seed % 4 == 0)
        except (Exception, pytest.fail.Exception) as error:
            failures += 1
            print(f"check({kind!r}, {seed}, linear={seed % 4 == 0}): {error!r:.200}", flush=True)
        if done % 1000 == 0 or done == count:
            print(f"{done - failures} passed, {failures} failed", flush=True)
    sys.exit(bool(failures))
