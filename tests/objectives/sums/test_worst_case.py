"""The worst of several scenarios. The differential tests check its answers on the usual families."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asfm import fast
from asfm.batch.identity import fingerprint
from tests.cases import Case, assert_solves, make_constraints
from tests.families.sums import worst_of
from tests.hurry import hurried

RANDOM = np.random.default_rng(0)
COVERS = RANDOM.random((4, 30, 9)) < 0.2


def test_it_finds_the_compromise_that_no_scenario_prefers():
    labels = ["north", "middle", "south"]
    north, south = (fast.FacilityLocation([row], labels=labels) for row in ([9, 4, 1], [0, 3, 9]))
    result = fast.solve(fast.WorstCase([north, south]), 1)
    assert (result.labels, result.value, result.status) == (("middle",), 3, "optimal")
    assert fast.solve(fast.WorstCase([north, 2 * south]), 1).value == 4
    assert fast.WorstCase([north, south]).gains([0]) == pytest.approx([0, 3, 9])


def test_of_p_medians_it_is_the_largest_cost():
    f = fast.WorstCase([fast.PMedian([[1, 4, 9]]), fast.PMedian([[8, 5, 2]])])
    result = fast.solve(f, 1)
    assert (result.selected, result.value, result.bound) == ((1,), 5, 5)
    assert [f([]), f([1]), f([0, 2])] == [0, 4, 7]
    assert fast.solve_target(f, 4).selected == (0, 2)


def test_a_set_must_serve_the_clients_of_every_scenario():
    """The first scenario's penalty for a client left out is far less than the second's costs."""
    f = fast.WorstCase([fast.PMedian([[np.inf, 1, 2]]), fast.PMedian([[1e18, 3e18, 2e18]])])
    assert [one.selected for one in fast.solve(f, 1, top=3).solutions] == [(2,), (1,)]
    with pytest.raises(fast.InputError, match="serves every client"):
        fast.solve(f, 1, exclude=[1, 2])


@pytest.mark.parametrize(
    "kinds", [("logdet", "facility"), ("oracle", "coverage"), ("twin backups", "monotone")]
)
def test_scenarios_without_a_lagrangian_bound(kinds):
    for seed in range(12):
        with hurried():
            assert_solves(worst_of(*kinds)(7, seed, False), "auto", make_constraints(7, seed), 1 + seed % 2)


def test_it_nests_and_is_a_term_of_a_sum():
    scenarios, bonus = [fast.Coverage(covers) for covers in COVERS], RANDOM.normal(size=9)
    f = 0.5 * fast.WorstCase([fast.WorstCase(scenarios[:2]), *scenarios[2:]]) + fast.Modular(bonus)

    def value(chosen):
        return 0.5 * COVERS[:, :, chosen].any(axis=2).sum(axis=1).min() + bonus[chosen].sum()

    assert_solves(Case("nested", 9, 0, f, value, monotone=False), "auto", {"k": 4}, top=3)


@pytest.mark.parametrize("way", ["threads", "executor"])
def test_threads_and_workers_share_the_search(way):
    f = fast.WorstCase(fast.Coverage(covers) for covers in COVERS)
    with hurried(), ThreadPoolExecutor(2) as executor:
        options = {"threads": 2} if way == "threads" else {"executor": executor}
        assert_solves(Case(way, 9, 0, f, f), "auto", {"k": 4}, top=3, **options)


def test_the_fewest_that_reach_a_target_in_every_scenario():
    f = fast.WorstCase(fast.Coverage(covers) for covers in COVERS)
    values = [result.value for result in fast.solve_sizes(f, 9)]
    assert len(fast.solve_target(f, values[3]).selected) == 1 + values.index(values[3])
    assert len(fast.solve_target(f).selected) == 1 + values.index(values[-1])


def test_a_checkpoint_tells_scenarios_apart():
    one, other = fast.Coverage(COVERS[0]), fast.Coverage(COVERS[1])
    kinds = fast.WorstCase([one, other]), fast.WorstCase([one, 2 * other]), fast.WorstCase([one]), one + other
    assert len({*map(fingerprint, kinds)}) == 4


PLAIN = fast.FacilityLocation([[1, 2]], labels=["a", "b"])


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        ([], "at least one scenario"),
        (PLAIN, "must be a list of objectives"),
        ([PLAIN, np.eye(2)], r"objectives\[1\] must be an objective"),
        (
            [PLAIN, fast.Influence([[0, 1]], labels=["a", "c"])],
            "scenarios must have the same labels, but at position 1",
        ),
        ([PLAIN, fast.Influence([[0, 1]], labels=["b", "a"])], "in the same order"),
        ([PLAIN, fast.Influence([[0, 1, 1]])], "differ in number"),
        ([PLAIN, fast.PMedian([[1, 2]])], r"same sense, but objectives\[1\], PMedian\(n=2\), is a cost"),
        ([PLAIN, fast.Modular([1, -1])], "must be non-decreasing"),
        ([fast.PMedian([[1, 2]], opening=1)], "must be non-decreasing"),
        ([fast.Design([[1.0], [2.0]], "A")], "only costs that can be scenarios are PMedians"),
    ],
)
def test_errors_name_the_cause(objectives, message):
    with pytest.raises(fast.InputError, match=message):
        fast.WorstCase(objectives)
