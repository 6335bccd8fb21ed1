"""`solve(f, k)`, with the building of f, against HiGHS and SubModST; and `greedy` against apricot and submodlib."""

import itertools
import os

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from benchmarks import datasets, instances, peers
from benchmarks.timing import LIMIT, fastest

SIZES = list(itertools.product([100, 150, 200], [8, 10, 12]))


def ours(instance):
    """Our time and result, warm."""
    instance.ours(time_limit=0.1)
    return fastest(lambda: instance.ours(time_limit=LIMIT), budget=0.5, most=20)


def compare(ratios, name, instance, peer, target=None):
    """Our lead over `peer`. Against any peer that takes over 0.1 s, we aim to be at worst 1.5 times slower."""
    seconds, result = ours(instance)
    answers = {peer: instance.peers[peer](time_limit=LIMIT)}
    if answers[peer].seconds < 0.1:
        repeats = [instance.peers[peer](time_limit=LIMIT) for _ in range(4)]
        answers[peer] = min(answers[peer], *repeats, key=lambda answer: answer.seconds)
    for other in instance.peers.keys() - {peer}:
        if other != "SubModST" or os.environ.get("ASFM_SUBMODST"):
            # It matters only if it is faster than we are, or nearly.
            answers[other] = instance.peers[other](time_limit=min(LIMIT, max(2 * seconds, 0.1)))
    proved = result.status == "optimal"
    for value in [instance.optimum, *(answer.value for answer in answers.values() if answer.proved)]:
        if value is not None:
            low, high = sorted([result.value, result.bound])
            assert low * (1 - 1e-7) <= value <= high * (1 + 1e-7)
    name += "" if proved else f" (open, gap {result.gap:.2%})"
    for other, answer in answers.items():
        if other != peer and answer.proved and answer.seconds < answers[peer].seconds:
            ratios.record(
                f"{name}, {other}", seconds, answer.seconds, 1 / 1.5 if answer.seconds > 0.1 else None
            )
    answer = answers[peer]
    least = target or (1 / 1.5 if answer.seconds > 0.1 else None)
    return ratios.record(
        f"{name}, {peer}{'' if answer.proved else ' (limit)'}", seconds, answer.seconds, least
    )


def test_pmedian(ratios):
    leads = [compare(ratios, f"pmed{number}", instances.pmed(number), "HiGHS") for number in range(1, 16)]
    ratios.mean("pmed1 to pmed15, HiGHS", leads, 50)


def test_all_forty_pmedian_optima(ratios):
    problems = [instances.pmed(number) for number in range(1, 41)]
    runs = [ours(problem) for problem in problems]
    assert [(r.status, r.value) for _, r in runs] == [("optimal", problem.optimum) for problem in problems]
    times = [seconds for seconds, _ in runs]
    ratios.lines.append(
        f"pmed1 to pmed40: all proved in {sum(times):.2f} s, the slowest in {max(times):.2f} s"
    )


def test_loc(ratios):
    leads = [
        compare(ratios, f"LOC n = {n}, k = 8", instances.loc(n, 8), "SubModST") for n in range(60, 101, 10)
    ]
    ratios.mean("LOC, SubModST", leads, 20)


@pytest.mark.parametrize(("family", "densities"), [("cov", (0.05, 0.15)), ("inf", (0.1, 1))])
def test_random(ratios, family, densities):
    build, every = getattr(instances, family), []
    for density in densities:
        name = f"{family.upper()} density {density}"
        leads = [
            compare(ratios, f"{name}, n = {n}, k = {k}", build(n, k, density), "SubModST") for n, k in SIZES
        ]
        ratios.mean(f"{name}, SubModST", leads)
        every += leads
    ratios.mean(f"{family.upper()}, SubModST", every, 3)


def test_movielens(ratios):
    compare(ratios, "MovieLens k = 10", instances.movielens(10), "SubModST", 20)
    compare(ratios, "MovieLens k = 20", instances.movielens(20), "SubModST")


def test_real_coverage(ratios):
    problems = {f"SJC818 radius {r}, k = {k}": instances.sjc(r, k) for r, k in datasets.SJC818_OPTIMA}
    problems |= {f"groceries k = {k}": instances.groceries(k) for k in datasets.GROCERIES_OPTIMA}
    problems["Manhattan k = 50"] = instances.manhattan(50)
    leads = [compare(ratios, name, problem, "HiGHS") for name, problem in problems.items()]
    ratios.mean("SJC818, groceries and Manhattan, HiGHS", leads, 2)


def test_budget(ratios):
    compare(ratios, "SJC324 with a budget", instances.sjc_with_budget(), "HiGHS", 1 / 1.5)


@pytest.mark.parametrize("shape", instances.LINEAR_LIMITS)
def test_linear_limits(ratios, shape):
    sjc = {f"radius {r}, k = {k}": instances.sjc_with_limits(r, k, shape) for r, k in datasets.SJC818_OPTIMA}
    pmed = {f"draw {seed}": instances.pmed_with_limits(10, shape, seed) for seed in range(3)}
    for data, problems in ("SJC818", sjc), ("pmed10", pmed):
        leads = [compare(ratios, f"{data} {name}, {shape}", one, "HiGHS") for name, one in problems.items()]
        ratios.mean(f"{data}, {shape}, HiGHS", leads, 1)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_greedy(ratios, form):
    """Similarities of points in the plane; the sparse matrix has about 20 random entries a row."""
    random = np.random.default_rng(0)
    if form == "dense":
        points = random.random((5000, 2))
        benefit = 2 - np.hypot(*(points[:, axis, None] - points[:, axis] for axis in (0, 1)))
    else:
        half = sparse.random_array((100_000, 100_000), density=1e-4, rng=random)
        benefit = sparse.csr_array(half + half.T)

    def greedy():
        return fast.solve(fast.FacilityLocation(benefit), 100, method="greedy")

    greedy()
    seconds, result = fastest(greedy)
    answers = {"apricot": peers.apricot_greedy(benefit, 100)}
    # submodlib's sparse mode takes quadratic time. It gets the whole matrix only if it keeps up on a corner.
    if (
        form == "dense"
        or peers.submodlib_greedy(benefit[:10_000, :10_000], 100).seconds < answers["apricot"].seconds
    ):
        answers["submodlib"] = peers.submodlib_greedy(benefit, 100)
    # submodlib works in single precision, and so breaks near ties otherwise.
    assert [answer.value for answer in answers.values()] == pytest.approx(
        [result.value] * len(answers), rel=1e-3
    )
    name = min(answers, key=lambda peer: answers[peer].seconds)
    ratios.record(f"greedy, {form}, {name}", seconds, answers[name].seconds, 2)
