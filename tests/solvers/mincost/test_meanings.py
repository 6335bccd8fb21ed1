"""What "everything" leaves out is told, no small target is lost, and nothing needless is kept."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from asfm import fast
from asfm.cli import main

pytestmark = pytest.mark.filterwarnings("error")
MINUTES = pd.DataFrame({"north": [4, 25, 40], "south": [30, 6, 45]}, index=["Ash", "Bay", "Elm"])
HOMES = pd.DataFrame({"x": [0, 30, 90], "y": 0}, index=MINUTES.index)
SITES = HOMES[:2].set_axis(MINUTES.columns)
WITHIN = {
    "coverage": lambda most: fast.Coverage(MINUTES.le(most)),
    "facility": lambda most: fast.FacilityLocation((most - MINUTES).clip(lower=0)),
    "influence": lambda most: fast.Influence(0.5 * MINUTES.le(most)),
    "pmedian": lambda most: fast.PMedian(MINUTES, unserved=most),
    "multiple": lambda most: 2 * fast.Coverage(MINUTES.le(most)),
    "points": lambda most: fast.Coverage.from_points(HOMES, SITES, most),
    "pmedian of points": lambda most: fast.PMedian.from_points(HOMES, SITES, unserved=most),
    "concave": lambda most: fast.Concave(2 * MINUTES.le(most), cap=1),
}


@pytest.mark.parametrize("kind", WITHIN)
def test_a_warning_names_the_clients_that_are_left_out(kind):
    f = WITHIN[kind](10)
    for question in {}, {"fraction": 0.9}:
        with pytest.warns(UserWarning, match=r"1 of 3 .* even with all candidates.*: 'Elm'$"):
            assert fast.solve_target(f, **question).value == 2
    with pytest.warns(UserWarning, match="1 of 3") as caught:
        assert fast.solve_target(f, fraction=0.1, exclude=["south"]).labels == ("north",)
    assert str(caught[1].message).endswith("excluded or ruled out: 'Bay'")
    assert caught[1].filename == __file__
    assert fast.solve_target(WITHIN[kind](100)).status == "optimal"


def test_only_clients_with_a_weight_count_and_only_without_a_target():
    assert fast.solve_target(fast.Coverage(MINUTES.le(10), [1, 1, 0])).value == 2
    assert fast.solve_target(fast.Coverage(MINUTES.le(10)), 2).value == 2
    assert fast.solve_target(fast.PMedian([[3, 3], [1, 2]])).value == 1


def test_clients_go_by_item_or_else_by_position():
    with pytest.warns(UserWarning, match="often enough.*: 'b'$"):
        fast.solve_target(fast.Coverage.from_sets([["a", "b"], ["a"]], times=2))
    with pytest.warns(UserWarning, match="12 of 13 .*: 1, 2, .* 10 and 2 more$"):
        fast.solve_target(fast.Coverage(sparse.eye_array(13, 1)))


def test_a_cap_above_all_that_there_is():
    hectares = pd.DataFrame({"heath": [8, 0], "marsh": [5, 1], "copse": [0, 3]}, index=["toad", "lark"])
    f, met = fast.Concave(hectares, cap=[6, 40]), fast.Concave(hectares, cap=[6, 4])
    for one, name in (f, "'lark'"), (pickle.loads(pickle.dumps(f)), "1"):
        with pytest.warns(UserWarning, match=f"filled to the cap.*: {name}$"):
            assert fast.solve_target(one).value == fast.solve_target(met).value == 3
    assert repr(f._identity()) == repr(met._identity())


def test_the_command_names_them_too(tmp_path, capsys):
    warnings.simplefilter("default")
    MINUTES.le(10).astype(int).to_csv(path := tmp_path / "covers.csv")
    assert main(["solve", str(path), "--objective", "coverage", "--reach", "100%"]) == 0
    assert "the target leaves them out: 'Elm'" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_small_target_beside_a_huge_one(method):
    f = fast.Concave([[4.5e11, 4.5e11, 0], [0, 0, 1e-3]], cap=[3.5e11, 1e-3])
    for question in {}, {"target": f(range(3))}:
        result = fast.solve_target(f, **question, method=method)
        assert (result.value, result.reached) == (2, f(range(3)))
    assert fast.solve_target(fast.Modular([1e18, 0, 1e-3]), method=method).selected == (0, 2)
    both = fast.Coverage([[1, 1, 0]], [1e18]) + fast.Modular([0, 0, 1e-3])
    assert fast.solve_target(both, method=method).value == 2


@pytest.mark.parametrize("options", [{}, {"fraction": 0.9}, {"method": "mip"}, {"time_limit": 0}], ids=str)
def test_no_free_member_is_needless(options, set_clock):
    set_clock(lambda: 0)
    for seed in range(20):
        random = np.random.default_rng(seed)
        covers, costs = random.random((12, 9)) < 0.35, 2 * (random.random(9) < 0.4)
        f = fast.Coverage(covers[covers.any(axis=1)])
        result = fast.solve_target(f, costs=costs, include=[0], **options)
        chosen, goal = set(result.selected), options.get("fraction", 1) * f(range(9))
        assert 0 in chosen
        assert f(chosen) == result.reached >= goal
        assert [j for j in chosen - {0} if not costs[j] and f(chosen - {j}) >= goal] == []
