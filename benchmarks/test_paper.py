"""The paper's kernels and methods: their times, and their ratios to BC-ICG on CBC."""

import statistics

import numpy as np
import pytest

from asfm import fast
from asfm.solvers.paper.cbc import CbcMaster
from benchmarks.experiments import INSTANCES, PAPER, Class, instance

SMALLEST = Class("loc", 20, 5)
CBC_LIMIT = 20  # a run that reaches it counts at this, which understates our ratio


def warm(f, k, **options):
    """The result of a second run, once the kernels are loaded."""
    fast.solve(f, k, **options, time_limit=0.05)
    return fast.solve(f, k, **options, time_limit=120 if options.get("master") == "native" else CBC_LIMIT)


def assert_agree(ours, peer):
    assert ours.status == "optimal"
    assert peer.value - 1e-9 <= ours.value <= peer.bound * (1 + 1e-6)


def random_sets(n, k, count):
    return np.random.default_rng(0).permuted(np.tile(np.arange(n), (count, 1)), axis=1)[:, :k]


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
def test_cuts(benchmark, kind):
    f, sets = fast.generate(kind, 60, 8), random_sets(60, 8, 80)
    fast.cuts(f, sets, 0.8)
    constants, _ = benchmark(fast.cuts, f, sets, 0.8)
    assert constants == pytest.approx([f(members) for members in sets])


def test_sub_icg(benchmark):
    f, (solution, *pool) = fast.generate("loc", 60, 8), random_sets(60, 8, 10)
    fast.sub_icg(f, pool, solution, 8, 0.8)
    assert len(benchmark(fast.sub_icg, f, pool, solution, 8, 0.8)) == 80


def test_submodular_ratio(benchmark):
    f = fast.generate("loc", 14, 4)
    assert 0.8 <= benchmark(fast.submodular_ratio, f).gamma < 1


@pytest.mark.parametrize(
    ("method", "master", "group"),
    [
        ("astar", "native", Class("loc", 30, 5)),
        *((method, "native", Class("loc", 30, 5)) for method in ("cg", "mcg", "icg", "bc-icg")),
        ("bc-icg", "native", Class("inf", 40, 8)),
        *((method, "cbc", Class("inf", 20, 5)) for method in ("cg", "mcg", "icg", "bc-icg")),
    ],
    ids=str,
)
def test_method(benchmark, method, master, group):
    f = fast.generate(*group, gamma=1.0 if method == "cg" else 0.8)
    options = {"method": method, "master": master}
    result = benchmark.pedantic(fast.solve, (f, group.k), options, rounds=3, warmup_rounds=1)
    assert (result.status, result.value) == ("optimal", pytest.approx(fast.solve(f, group.k).value))


def test_bc_icg_spends_its_time_in_cbc_and_auto_is_far_faster(ratios, monkeypatch):
    inside, close = [], CbcMaster.close
    monkeypatch.setattr(CbcMaster, "close", lambda master: inside.append(master.seconds) or close(master))
    total, outside, speedups = 0.0, 0.0, []
    for seed in range(INSTANCES):
        f = instance(SMALLEST, seed)
        peer, ours = warm(f, SMALLEST.k, method="bc-icg"), warm(f, SMALLEST.k)
        assert peer.status == "optimal"
        assert_agree(ours, peer)
        total, outside = total + peer.stats.seconds, outside + peer.stats.seconds - inside[-1]
        speedups.append(peer.stats.seconds / ours.stats.seconds)
    ratios.record(f"bc-icg on {SMALLEST}: time outside CBC, against all", outside, total, target=10)
    ratios.mean(f"auto against bc-icg on CBC, {SMALLEST}", speedups, target=100)


def test_the_native_master_against_cbc(ratios):
    speedups = []
    for group in (group for group in PAPER if group.k == 5):
        ours, peers = [], []
        for seed in range(INSTANCES):
            f = instance(group, seed)
            native, cbc = (warm(f, group.k, method="bc-icg", master=master) for master in ("native", "cbc"))
            assert_agree(native, cbc)
            ours.append(native.stats.seconds)
            peers.append(cbc.stats.seconds)
        means = map(statistics.geometric_mean, (ours, peers))
        speedups.append(ratios.record(f"bc-icg, native master against CBC, {group}", *means))
    ratios.mean("bc-icg, native master against CBC, k = 5", speedups, target=20)


def test_auto_and_the_native_master_solve_the_papers_instances(ratios):
    solved = 0
    for group in PAPER:
        for seed in range(INSTANCES):
            f = instance(group, seed)
            native = warm(f, group.k, method="bc-icg", master="native")
            assert_agree(warm(f, group.k), native)
            solved += native.status == "optimal"
    published = sum(row.solved[-1] for row in PAPER.values())
    ratios.mean(f"bc-icg, native master: {solved} solved, the paper's {published}", [solved / published], 1)
