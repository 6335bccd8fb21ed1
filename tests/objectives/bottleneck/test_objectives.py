"""What `PCenter` and `PDispersion` mean, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint

LINE = np.array([[0.0], [1], [3], [7], [7]])
both = pytest.mark.parametrize("kind", [fast.PCenter, fast.PDispersion])


def test_a_radius_weighs_each_client_and_the_assignment_goes_by_distance():
    table = np.abs(LINE - LINE.T)
    for f in fast.PCenter(table, [1, 0, 3, 1, 1]), fast.PCenter.from_points(LINE, None, [1, 0, 3, 1, 1]):
        assert (f([]), f([0]), f([1, 3, 4])) == (np.inf, 9, 6)
        assert f.assignment([4, 3, 1]).tolist() == [1, 1, 1, 3, 3]
        assert f.assignment([]).tolist() == [-1] * 5


def test_every_client_must_be_served_even_without_weight():
    f = fast.PCenter([[1, np.nan], [np.inf, 2]], [1, 0])
    assert (f([0]), f([0, 1]), f.assignment([0]).tolist()) == (np.inf, 1, [0, -1])
    with pytest.raises(fast.InputError, match="no feasible set of candidates serves every client"):
        fast.solve(f, 1)


def test_a_client_that_no_site_reaches_is_named():
    table = pd.DataFrame([[1, 2], [np.inf, np.nan]], index=["ash", "elm"])
    with pytest.raises(fast.InputError, match="no candidate can serve the client 'elm' in row 1"):
        fast.PCenter(table)
    with pytest.raises(fast.InputError, match="the client in row 1"):
        fast.PCenter(sparse.csr_array([[1, 2, 3], [0, 0, 0]]))


def test_the_closest_pair_and_labels():
    f = fast.PDispersion.from_points(pd.DataFrame(LINE, index=list("abcde")))
    assert (f.closest_pair([3, 2, 0]), f([3, 2, 0]), f([3, 4]), f([1])) == ((0, 2), 3, 0, np.inf)
    assert fast.solve(f, 3, exclude=["e"]).labels == ("a", "c", "d")
    with pytest.raises(fast.InputError, match="a pair needs two members"):
        f.closest_pair([1])


def test_the_closest_pair_of_a_set_that_takes_several_blocks():
    places = np.cumsum(1 + np.random.default_rng(0).random(1500))
    places[1400] = places[1399] + 0.5
    assert fast.PDispersion.from_points(places[:, None]).closest_pair(range(1500)) == (1399, 1400)


def test_a_table_s_diagonal_is_unused_and_its_rows_go_by_label():
    table = pd.DataFrame([[np.nan, 1, 5], [1, np.inf, 2], [5, 2, 0]], list("abc"), list("abc"))
    assert fast.solve(fast.PDispersion(table.iloc[::-1]), 2).labels == ("a", "c")


@both
def test_antipodes_keep_their_digits(kind):
    f = kind.from_points([[10, 20], [-10, -160], [-10, -160.000001]], metric="haversine")
    result = fast.solve(f, 2) if kind is fast.PDispersion else fast.solve(f, 1, exclude=[2])
    assert (result.status, result.value) == ("optimal", pytest.approx(np.pi * 6378100, rel=1e-13))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: fast.PCenter([[1, -2]]), "at least 0"),
        (lambda: fast.PCenter([[1, 2]], [1, 2]), "weights"),
        (lambda: fast.PCenter.from_points(LINE, None, [1, 1, 1, 1, -1]), "weights"),
        (lambda: fast.PCenter.from_points(LINE, metric="jaccard"), "metric"),
        (lambda: fast.PCenter.from_points(LINE * 1e200), "too far apart"),
        (lambda: fast.PDispersion([[0, 1, 2]]), "square"),
        (lambda: fast.PDispersion([[0, 1], [2, 0]]), "symmetric"),
        (lambda: fast.PDispersion([[0, np.inf], [np.inf, 0]]), "finite"),
        (lambda: fast.PDispersion([[0, -1], [-1, 0]]), "at least 0"),
        (lambda: fast.PDispersion(sparse.eye_array(3)), "dense"),
        (lambda: fast.PDispersion.from_points(LINE, metric="jaccard"), "needs 0 or 1"),
        (lambda: fast.PDispersion.from_points(LINE * 1e200), "too far apart"),
        (lambda: fast.solve(fast.PDispersion.from_points(LINE), 1), "k must be at least 2"),
        (lambda: fast.solve(fast.PDispersion.from_points(LINE), costs=[1] * 5, budget=2), "give k"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(fast.InputError, match=cause):
        build()


@both
@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda f: fast.solve(f, 2, top=2), "top must be 1"),
        (lambda f: fast.solve(f, 2, method="mip"), "use 'auto'"),
        (lambda f: fast.solve(f, 2, method="bc-icg", gamma=0.5), "use 'auto'"),
        (lambda f: f + f, "cannot be added"),
        (lambda f: 2 * f, "cannot be added to or multiplied"),
        (lambda f: f.gains([0]), "no marginal gains"),
        (lambda f: fast.marginal_gains(f, [[0]]), "no marginal gains"),
        (lambda f: fast.greedy_prefixes(f, 2), "no marginal gains"),
        (lambda f: fast.submodular_ratio(f, 2), "no marginal gains"),
        (lambda f: fast.Perturbed(f, 2), "submodular"),
    ],
)
def test_what_needs_gains_is_refused(kind, use, cause):
    with pytest.raises(fast.InputError, match=cause):
        use(kind.from_points(LINE))


def test_a_checkpoint_tells_them_apart():
    made = [
        kind.from_points(points, metric=metric)
        for kind in (fast.PCenter, fast.PDispersion)
        for points, metric in ((LINE, "euclidean"), (LINE, "sqeuclidean"), (2 * LINE, "euclidean"))
    ]
    made.append(fast.PCenter.from_points(LINE, None, [1, 1, 1, 1, 2]))
    assert len({*map(fingerprint, made)}) == len(made)
