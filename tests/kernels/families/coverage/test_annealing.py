"""Annealing for coverage, and the lasting search that is made of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.coverage.annealing import anneal, new_annealing
from asfm.objectives.base import parts_of
from asfm.objectives.parts import Heuristics
from asfm.solvers.heuristics import local_search
from asfm.solvers.heuristics.scheduler import Share
from asfm.solvers.run.constraints import constrain
from tests.kernels.families.coverage.solutions import make_problem, walked


@given(st.integers(2, 12), st.integers(0, 2**32))
def test_its_books_are_those_of_its_twin(n, seed):
    if (problem := make_problem(n, seed)) is None or not len(problem[2].candidates):
        return
    covers, clients, constraints = problem
    limits, fixed = constraints.limits, len(constraints.include)
    state = new_annealing(clients, limits, constraints.seed, fixed, 1 + clients.weights @ covers)
    settings = {"steps": 10**6, "share": 0.3, "cooling": 1, "response": 0.01, "focus": seed % 4}
    for name, value in settings.items():
        state.cycle[name] = value
    for members in walked(state.current, lambda: anneal(clients, limits, state, 5e3), *problem):
        lacks_one = covers[:, members].sum(axis=1) == clients.times - 1
        assert state.offered.tolist() == (clients.weights * lacks_one).tolist()


def town(times=1):
    random = np.random.default_rng(0)
    points = random.random((120, 2))
    return fast.Coverage.from_points(points, points, 0.15, random.integers(1, 50, 120), times=times)


@pytest.mark.parametrize(
    ("times", "limits"),
    [
        (1, {"k": 10}),
        (1, {"k": 19}),
        (1, {"k": None, "costs": np.arange(120) % 7 + 2, "budget": 30, "include": [5]}),
        (1, {"k": 10, "groups": [(range(20), 5, 6), (range(15, 90), 0, 2)], "exclude": range(100, 110)}),
        (2, {"k": 8}),
    ],
)
def test_from_nothing_it_finds_the_optimum(times, limits):
    f, random, best = town(times), np.random.default_rng(0), 0.0
    constraints = constrain(parts_of(f), **limits)
    search = parts_of(f).heuristics.lasting(constraints.limits, constraints.seed, len(constraints.include))
    for _ in range(100):
        if (found := search(random, 1e6, best)[0]) is not None:
            assert constraints.allows(found)
            assert f(found) > best
            best = f(found)
    assert best == fast.solve(f, **limits).value


def test_the_tree_drives_it_and_takes_what_it_finds(monkeypatch):
    f, calls = town(), []
    parts, best = parts_of(f), fast.solve(f, 12)

    def improve(limits, members, fixed):
        return lambda random, work, cutoff: (calls.append(work) or np.array(best.selected), work)

    monkeypatch.setattr(local_search, "_LASTING_AFTER", 0)
    monkeypatch.setattr(local_search, "_SHALLOW", Share(base=10))
    plain = parts._replace(heuristics=Heuristics(lambda *given: (given[1], given[-1]), improve))
    monkeypatch.setattr(f, "_parts", lambda: plain)
    result = fast.solve(f, 12, method="search")
    assert calls
    assert [one.selected for one in result.incumbents[1:]] == [best.selected]
