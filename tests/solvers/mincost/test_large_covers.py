"""Covers that are too large to enumerate: capped targets, small cores, shared proofs, and turns with HiGHS."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

from asfm import fast
from asfm.solvers.external import highs
from asfm.solvers.mincost import cover_heuristics, cover_search, set_cover
from tests.batch.test_distributed import Unreliable
from tests.hurry import tune


def steiner_triples():
    """The lines of the affine space over three elements, in three dimensions. Its least cover has 18 of 27 points."""
    points = [*itertools.product(range(3), repeat=3)]
    lines = [
        line
        for line in itertools.combinations(range(27), 3)
        if not (np.take(points, line, 0).sum(0) % 3).any()
    ]
    return sparse.csr_array((np.ones(3 * len(lines)), np.ravel(lines), 3 * np.arange(len(lines) + 1)))


def test_capped_targets_come_close_to_the_lp_without_highs():
    random = np.random.default_rng(0)
    amounts = (random.random((8, 8000)) < 0.2) * random.lognormal(size=(8, 8000))
    caps, costs = 0.3 * amounts.sum(axis=1), random.uniform(1, 10, 8000)
    relaxed, news = optimize.linprog(costs, -amounts, -caps, bounds=(0, 1)).fun, []
    result = fast.solve_target(
        fast.Concave(amounts, cap=caps),
        costs=costs,
        method="search",
        time_limit=600,
        callback=lambda now: news.append(now) or (now.gap < 1.5e-3 and now.bound > relaxed * (1 - 1e-5)),
    )
    assert result.status == "interrupted"
    assert (amounts[:, result.selected].sum(axis=1) >= caps).all()
    assert relaxed * (1 - 1e-5) <= result.bound <= result.value <= relaxed * 1.0016


@pytest.mark.parametrize("seed", range(3))
def test_small_cores_alone_find_the_cheapest_cover_of_a_wide_problem(seed, monkeypatch):
    """The tree is held back until they have."""
    random = np.random.default_rng(seed)
    covers, costs = random.random((60, 3000)) < 0.04, random.integers(1, 100, 3000)
    needs = optimize.LinearConstraint(sparse.csr_array(covers * 1.0), 1)
    best = round(optimize.milp(costs, constraints=needs, integrality=1, bounds=(0, 1)).fun)
    turns = itertools.count()
    monkeypatch.setattr(cover_heuristics, "_FIRST_WORK", 0)
    monkeypatch.setattr(cover_heuristics, "_CORE_SHARE", 1 - 1e-9)
    monkeypatch.setattr(
        cover_search.CoverSearch, "step", lambda _: next(turns) < 1e4 or pytest.fail("not found")
    )
    result = fast.solve_target(
        fast.Coverage(covers),
        costs=costs,
        presolve=False,
        method="search",
        callback=lambda now: now.value == best,
    )
    assert result.bound <= best == result.value


@pytest.mark.filterwarnings("ignore:the executor lost a task")
@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("way", ["threads", "executor", "lossy executor"])
def test_the_proof_is_shared(way, copies, monkeypatch):
    tune(monkeypatch, alone_work=1e5)
    monkeypatch.setattr(cover_search, "_LONGEST_SLICE", 2e5)
    step, workers = cover_search.CoverSearch.step, set()
    monkeypatch.setattr(
        cover_search.CoverSearch, "step", lambda own: workers.add(threading.get_ident()) or step(own)
    )
    f, lossy = fast.Coverage(sparse.block_diag([steiner_triples()] * copies)), Unreliable(1, losses=0.5)
    with ThreadPoolExecutor(2) as pool:
        options = {"threads": 2} if way == "threads" else {"executor": pool if way == "executor" else lossy}
        result = fast.solve_target(f, method="search", **options)
    assert (result.status, result.value) == ("optimal", 18 * copies)
    assert len(lossy.parcels if way == "lossy executor" else workers) > 1


def test_one_thread_takes_turns_with_highs_and_repeats_itself(monkeypatch):
    """The local search is held back until HiGHS has started."""
    monkeypatch.setattr(highs, "_WORK_PER_PAUSE", 1)
    random, call, turns = np.random.default_rng(0), cover_heuristics.CoverHeuristic.__call__, []
    amounts = (random.random((6, 300)) < 0.3) * random.random((6, 300))
    f, costs = fast.Concave(amounts, cap=0.3 * amounts.sum(axis=1)), random.uniform(1, 10, 300)
    solve_model, started = set_cover.solve_model, []
    monkeypatch.setattr(set_cover, "solve_model", lambda *given: started.append(1) or solve_model(*given))
    monkeypatch.setattr(
        cover_heuristics.CoverHeuristic,
        "__call__",
        lambda *given: turns.append(1) or call(*given) if started else (None, given[2]),
    )
    results = []
    for _ in range(2):
        started.clear()
        results.append(fast.solve_target(f, costs=costs, method="mip", gap=0.03, time_limit=600))
    assert turns
    assert results[0].status == "within_gap"
    assert results[0].incumbents == results[1].incumbents


def test_a_tree_that_has_nearly_closed_a_wide_gap_is_not_handed_over(monkeypatch):
    """HiGHS would start again from the wide gap at the root."""
    monkeypatch.setattr(set_cover, "solve_model", lambda *_: pytest.fail("handed over"))
    result = fast.solve_target(fast.Coverage(np.random.default_rng(0).random((3, 130, 260))[2] < 0.08))
    assert (result.status, result.value) == ("optimal", 14)
