"""The bounds of sums and of diminishing returns, stopped after each step and checked by brute force."""

import numba
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numba.core import event

from asfm import fast
from asfm.kernels.bounds.lagrangian import NO_EFFORT, THOROUGH
from tests.cases import assert_solves, cases, make_constraints
from tests.families.sums import MAKERS
from tests.kernels.tree.test_search import EVERYWHERE, assert_loses_nothing, searched


@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=max(40, settings().max_examples // 2))
@given(st.data(), st.integers(0, 2**32), st.sampled_from([EVERYWHERE, EVERYWHERE, NO_EFFORT]))
def test_the_bounds_lose_nothing(kind, data, seed, effort):
    assert_loses_nothing(data.draw(cases([kind], smallest=6, largest=8)), seed, effort)


@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=20)
@given(st.data())
def test_the_kernel_s_gains_are_the_twin_s(kind, data):
    case = data.draw(cases([kind], smallest=4, extreme=False))
    chosen = list(range(0, case.n, 3))
    assume(np.isfinite(case.value(chosen)))  # a cost is infinite where a client is not served
    expected = [case.sign * (case.value(sorted({*chosen, j})) - case.value(chosen)) for j in range(case.n)]
    size = max(abs(case.value(chosen if case.cost else [j])) for j in range(case.n))
    assert case.f.gains(chosen) == pytest.approx(expected, abs=1e-9 * size)


# Together these use every way of bounding a term, in the first place and in a later one.
MIXES = [
    "pairwise + influence",
    "coverage + pairwise + modular",
    "monotone + concave",
    "oracle + modular",
    "perturbed + perturbed",
    "backup + modular",
    "logdet + pairwise",
    "regression + modular",
]


@pytest.mark.parametrize("kind", MIXES)
@settings(max_examples=max(30, settings().max_examples // 4))
@given(st.data(), st.integers(0, 2**32), st.sampled_from([EVERYWHERE, EVERYWHERE, NO_EFFORT]))
def test_any_mix_loses_nothing(kind, data, seed, effort):
    case = data.draw(cases([kind], smallest=6, largest=7))
    effort = NO_EFFORT if kind.startswith("oracle") else effort  # its calls are too expensive for a descent
    assert_loses_nothing(case, seed, effort)
    assert_solves(case, "auto", make_constraints(case.n, seed), 1 + seed % 2)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_new_mix_of_known_terms_compiles_nothing():
    random = np.random.default_rng(0)
    facility, coverage = (
        fast.FacilityLocation(random.random((30, 20))),
        fast.Coverage(random.random((30, 20)) < 0.2),
    )
    costs = fast.Modular(-random.random(20))
    for f in facility + costs, coverage + costs:
        fast.solve(f, 4, method="search")
    with event.install_recorder("numba:run_pass") as compiled:
        for f in facility + coverage + costs, 2 * costs + sum([coverage, 0.5 * facility] * 20):
            assert fast.solve(f, 4, method="search").status == "optimal"
    assert compiled.buffer == []


def objectives():
    random = np.random.default_rng(1)
    matrix = random.random((40, 30))
    yield fast.FacilityLocation(matrix) + fast.Modular(random.normal(size=30) / 10)
    yield fast.Concave(matrix**8, cap=0.5)
    yield fast.Concave(matrix**8, shape="sqrt")
    yield fast.Concave(9 * matrix**8, shape="log1p", cap=9)


@pytest.mark.parametrize("f", list(objectives()), ids=["sum", "capped", "sqrt", "log1p"])
def test_the_descent_shrinks_the_tree(f):
    assert 3 * searched(f, 6, THOROUGH)[1] < searched(f, 6, NO_EFFORT)[1]


def test_three_copies_of_each_site_cost_a_deep_search_few_more_evaluations():
    points = np.random.default_rng(0).random((120, 2))
    q = np.clip(1.2 - np.linalg.norm(points[:, None] - points, axis=2) / 0.12, 0, 1)
    once, thrice = (
        fast.solve(0.8 * fast.FacilityLocation(tiled) + 0.2 * fast.Influence(tiled), 24, method="search")
        for tiled in (q, np.tile(q, 3))
    )
    assert thrice.value == pytest.approx(once.value)
    assert thrice.stats.evaluations < 1.8 * once.stats.evaluations
