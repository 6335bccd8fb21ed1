"""Reaching everything, as a set cover: against enumeration in exact arithmetic, and against a MIP solver."""

import contextlib
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from asfm import fast
from asfm.kernels.presolve.dominance import undominated_patterns
from asfm.solvers.mincost.core import Core
from asfm.solvers.solve_target import solve_target
from tests.cases import awkward_matrix
from tests.covers import hurry_covers
from tests.families.backup import awkward_cover
from tests.solvers.mincost.test_solve import SEEDS, assert_cheapest, make_question


@contextlib.contextmanager
def unaided():
    """The tree goes a step at a time, and row weighting finds nothing."""
    with pytest.MonkeyPatch.context() as patch:
        hurry_covers(patch, aided=False)
        yield


def make_everything(kind, n, seed):
    """An objective with weights far apart, and what each client of some weight gets from a set, exactly."""
    random = np.random.default_rng(seed)
    m = int(random.integers(1, 2 * n + 2))
    covers, weights, times = awkward_cover(random, m, n, extreme=True)
    matrix = np.ceil(2 * awkward_matrix(random, m, n)) / 2
    store = sparse.csr_array if random.random() < 0.5 else np.array
    f, rows, get = {
        "coverage": lambda: (fast.Coverage(covers, weights), covers, lambda row, i: any(row)),
        "backup": lambda: (
            fast.Coverage(covers, weights, times=times),
            covers,
            lambda row, i: sum(row) >= np.broadcast_to(times, m)[i],
        ),
        "facility": lambda: (
            fast.FacilityLocation(store(matrix), weights),
            matrix,
            lambda row, i: max([0, *row]),
        ),
        "pmedian": lambda: (
            fast.PMedian(matrix, weights, unserved=0.75),
            matrix,
            lambda row, i: min([0.75, *row]),
        ),
        "influence": lambda: (
            fast.Influence(store(matrix), weights),
            matrix,
            lambda row, i: prod(1 - Fraction(q) for q in row),
        ),
    }[kind]()
    return f, lambda chosen: [get(rows[i, list(chosen)].tolist(), i) for i in np.flatnonzero(weights)]


@pytest.mark.parametrize("way", ["auto", "mip", "unaided"])
@given(st.sampled_from(["coverage", "backup", "facility", "pmedian", "influence"]), st.integers(1, 8), SEEDS)
def test_no_client_is_lost_however_light(way, kind, n, seed):
    f, served = make_everything(kind, n, seed)
    everything = served(range(n))

    def enough(chosen):
        return served(chosen) == everything

    options = {"presolve": False} if way == "unaided" else {"method": way}
    with unaided() if way != "auto" else contextlib.nullcontext():
        assert_cheapest(f, make_question(n, seed), enough, enough, 1e-6 if way == "mip" else 1e-11, **options)


@settings(max_examples=max(10, settings().max_examples // 2))
@given(SEEDS, st.sampled_from([1, 1, 2]), st.sampled_from(["search", "search", "mip"]), st.booleans())
def test_covers_that_need_branching_cost_what_a_mip_solver_says(seed, times, method, aided):
    random = np.random.default_rng(seed)
    covers = random.random((30, 30)) < 0.17
    covers = covers[covers.sum(axis=1) >= times]
    costs = [np.ones(30), random.integers(3, 8, 30) * 0.1, 1 + random.random(30)][seed % 3]
    needs = optimize.LinearConstraint(covers * 1.0, times)
    best = optimize.milp(
        costs, constraints=needs, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    ).fun
    with contextlib.nullcontext() if aided else unaided():
        result = solve_target(fast.Coverage(covers, times=times), costs=costs, method=method)
    assert (result.status, result.value, result.reached) == ("optimal", pytest.approx(best), len(covers))
    assert max(point.bound for point in result.history) <= best * (1 + 1e-6)


@given(SEEDS, st.booleans())
def test_nested_columns_are_dropped_and_no_others(seed, drop_inner):
    random = np.random.default_rng(seed)
    matrix, keys = awkward_matrix(random, 70, 9) > random.choice([0, 0.9]), random.integers(0, 2, 9) * 1.0
    matrix[:, 0] &= matrix[:, 1]
    matrix[random.integers(70, size=9), range(9)] |= ~matrix.any(axis=0)
    core = Core(np.arange(0), np.arange(9), sparse.csr_array(matrix * 1.0), np.ones(70))
    live = undominated_patterns(*core.forms(), keys, drop_inner, 1e9)
    nested = (
        (matrix[:, :, None] <= matrix[:, None]).all(axis=0) & (keys[:, None] >= keys) & ~np.eye(9, dtype=bool)
    )
    assert ((nested if drop_inner else nested.T)[:, live].any(axis=1) == ~live).all()


def test_highs_s_proof_counts_if_it_starts_without_a_cover():
    """Each pair of five candidates has a client, so any four are a cheapest cover."""
    covers = np.array([np.isin(range(5), (i, j)) for i in range(5) for j in range(i)])
    with unaided():
        result = solve_target(fast.Coverage(covers), method="mip")
    assert (result.value, result.status, result.method) == (4, "optimal", "mip")
