"""The concave bounds against brute force, as in `tree/test_search.py`: no step may lose a set above the cutoff."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.bounds import diagonal
from asfm.kernels.bounds.lagrangian import NO_EFFORT, THOROUGH
from asfm.kernels.families.pairwise import quadratic_bound
from asfm.objectives.base import parts_of
from tests import naive
from tests.cases import cases, make_constraints
from tests.families.concave import MAKERS
from tests.hurry import short_stack
from tests.kernels.tree.test_search import EVERYWHERE, searched, steps


def wanted_sets(case, limits):
    """The score of each set that the search must not lose."""
    f, limits = parts_of(case.f), dict(limits)
    if case.exact_size:
        assume(limits["k"] is not None)
        limits["at_least"] = max(limits["k"], limits.get("at_least", 0))
    sets = naive.feasible_sets(case.n, **limits)
    assume(sets)
    if case.monotone is None and f.shape.is_monotone(max(map(len, sets))):
        sets = naive.feasible_sets(case.n, maximal=True, **limits)
    scores = {members: f.scores.of(np.array(members, np.int64)) for members in sets}
    assume(max(scores.values()) > f.scores.lowest)
    return {members: score for members, score in scores.items() if score > f.scores.lowest}


def assert_loses_nothing(case, seed, effort=EVERYWHERE):
    limits = make_constraints(case.n, seed) if seed % 3 else {"k": 2 + seed // 3 % (case.n - 2)}
    if seed % 5 == 0 and limits["k"]:
        limits["at_least"] = limits["k"] - seed % 2
    scores = wanted_sets(case, limits)
    levels = sorted(set(scores.values()), reverse=True)
    level = levels[min(seed // 7 % 4, len(levels) - 1)]
    error = 1e-12 * abs(level) + (1e-12 if case.exact_size else 1e-300)
    wanted = {members: score for members, score in scores.items() if score >= level}
    for found, parts, _ in steps(case.f, limits, level - error, effort):
        for members in wanted.keys() - set(found):
            (holder,) = (p for p in parts if {*p.chosen} <= {*members} <= {*p.chosen, *p.candidates})
            assert holder.bound >= wanted[members] - error


@pytest.mark.parametrize("kind", MAKERS)
@given(st.data(), st.integers(0, 2**32), st.sampled_from([EVERYWHERE, EVERYWHERE, EVERYWHERE, THOROUGH]))
def test_no_step_loses_a_set(kind, data, seed, effort):
    assert_loses_nothing(data.draw(cases([kind], largest=10, smallest=7)), seed, effort)


@given(cases(["diverse", "quadratic"], smallest=7), st.integers(0, 2**32), st.integers(1, 3))
def test_nor_with_more_candidates_than_the_frame_or_the_stack_holds(case, seed, levels):
    with pytest.MonkeyPatch.context() as patch, short_stack(levels):
        patch.setattr(quadratic_bound, "_FRAMED", 5)
        patch.setattr(diagonal, "MOST_ROWS", 5)
        assert_loses_nothing(case, seed)


def families():
    random = np.random.default_rng(1)
    points, rows = random.random((22, 3)), random.normal(size=(22, 30)) + 0.5
    field = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 0.3)
    return {
        "points": fast.Pairwise.from_points(points),
        "similarities": fast.Pairwise(3 + random.random(22), -rows @ rows.T / 30),
        "features": fast.LogDet.from_features(rows[:, :3]),
        "a kernel of low rank": fast.LogDet(rows[:, :3] @ rows[:, :3].T),
        "a kernel": fast.LogDet(field, 0.1),
        "a D-optimal design": fast.Design(rows[:, :3]),
        "an I-optimal design": fast.Design(rows[:, :3], "I"),
        "entropy": fast.Entropy(field + 0.1 * np.eye(22)),
        "variance": fast.VarianceReduction(rows @ rows.T / 30, 0.5),
    }


@pytest.mark.parametrize("name", families())
def test_the_bounds_fire(name):
    f, k = families()[name], 9 if name in ("entropy", "variance") else 7
    nodes = searched(f, k, EVERYWHERE)[1]
    assert nodes < math.comb(22, k) / 500
    if name not in ("points", "variance", "an I-optimal design"):  # whose cheap bounds all but enumerate
        assert 3 * nodes < searched(f, k, NO_EFFORT)[1]
