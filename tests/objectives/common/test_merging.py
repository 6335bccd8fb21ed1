"""Equal clients are merged when an objective is built, and users cannot tell."""

import itertools
import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from asfm.objectives.base import parts_of
from asfm.objectives.common import merging
from asfm.objectives.coverage import radius
from asfm.objectives.location import pmedian

M, N = 120, 5


def makers(seed):
    """For each constructor, a function that builds an objective whose clients are of six kinds."""
    random = np.random.default_rng(seed)
    kind, weights, two = random.integers(6, size=M), random.integers(0, 4, M) / 2, random.integers(1, 3, M)
    matrix = (random.integers(1, 4, (6, N)) / 4 * (random.random((6, N)) < 0.6))[kind]
    points, sites = random.integers(4, size=(6, 2))[kind], random.integers(4, size=(N, 2))
    near = points + 0.01 * random.random((M, 2))
    distance = sparse.csr_array(matrix)
    distance.data -= 0.25  # which leaves stored zeros
    sets = [np.flatnonzero(column).tolist() for column in (matrix + (np.arange(N) == 0)).T]
    return {
        "facility": lambda: fast.FacilityLocation(matrix, weights),
        "sparse facility": lambda: fast.FacilityLocation(sparse.csr_array(matrix), weights),
        "p-median": lambda: fast.PMedian(matrix, weights, opening=0.5),
        "sparse p-median": lambda: fast.PMedian(distance, weights, unserved=0.3 * two),
        "p-median on points": lambda: fast.PMedian.from_points(points, sites, weights, unserved=two),
        "coverage": lambda: fast.Coverage(matrix > 0, weights),
        "backup": lambda: fast.Coverage(matrix > 0, weights, times=two),
        "sets": lambda: fast.Coverage.from_sets(sets),
        "radius": lambda: fast.Coverage.from_points(near, sites, 1.2, weights),
        "backup in a radius": lambda: fast.Coverage.from_points(points, sites, 1, weights, times=two),
        "on the globe": lambda: fast.Coverage.from_points(near, sites, 1.3e5, weights, metric="haversine"),
        "influence": lambda: fast.Influence(matrix, weights),
        "concave": lambda: fast.Concave(matrix, weights, shape="sqrt", cap=two),
    }


def plain_and_merged(name, seed=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pmedian, "FEW_PAIRS", 0)
        patch.setattr(radius, "_BLOCK", 32)
        plain = makers(seed)[name]()
        patch.setattr(merging, "FEWEST_CLIENTS", 0)
        return plain, makers(seed)[name]()


def assert_alike(plain, merged):
    assert fingerprint(merged) == fingerprint(plain)
    for chosen in [(), *itertools.combinations(range(N), 2), range(N)]:
        assert merged(chosen) == pytest.approx(plain(chosen), rel=1e-13, abs=1e-13)
        unmet = (parts_of(f).unmet[0].rows(np.array(chosen, np.int64)) for f in (plain, merged))
        assert np.array_equal(*unmet)
        if hasattr(plain, "assignment"):
            assert np.array_equal(merged.assignment(chosen), plain.assignment(chosen))


@pytest.mark.parametrize("name", makers(0))
@pytest.mark.parametrize("seed", range(4))
def test_values_assignments_and_identity_are_those_of_the_clients_as_given(name, seed):
    plain, merged = plain_and_merged(name, seed)
    assert len(merged._definition["weights"]) <= 20 < len(plain._definition["weights"])
    assert_alike(plain, merged)
    assert_alike(plain, pickle.loads(pickle.dumps(merged)))


def test_the_empty_set_is_worth_exactly_nothing_in_whatever_order_its_terms_cancel():
    for seed in range(30):
        random = np.random.default_rng(seed)
        benefit = random.random((6, N))[random.integers(6, size=merging.FEWEST_CLIENTS)]
        merged, plain = (fast.FacilityLocation(rows) for rows in (benefit, random.random((3, N))))
        for f in merged, 0.3 * merged + plain, fast.WorstCase([merged, plain]):
            result = fast.solve(f, 2, costs=np.ones(N), budget=0)
            assert (f([]), result.value, result.bound, result.status) == (0, 0, 0, "optimal")


def test_a_stored_objective_with_merged_clients_opens():
    stored = pickle.loads(Path(__file__).with_name("merged-version-2.pickle").read_bytes())
    for name in "backup in a radius", "p-median on points", "concave":
        assert_alike(plain_and_merged(name)[0], stored[name])


@given(st.integers(0, 2**32), st.sampled_from([np.array, sparse.csc_array]), st.booleans())
def test_only_equal_rows_share_a_group_even_if_all_hashes_collide(seed, store, collide):
    random = np.random.default_rng(seed)
    matrix, key = random.integers(3, size=(80, 2)) * 1.0, random.integers(2, size=80)
    stored = store(matrix)
    if store is not np.array:
        stored.data -= 1  # a stored zero is not an absent entry
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "_BLOCK", 20)
        if collide:
            patch.setattr(merging, "_hashes", lambda *_: np.zeros(80, np.uint64))
        first, groups = merging.distinct_rows(stored, key)
    whole = np.column_stack([matrix, key])
    assert np.array_equal(whole[first][groups], whole)
    assert collide or len(first) == len(np.unique(whole, axis=0))


@pytest.mark.parametrize(("reach", "axes"), [(0.0, 2), (0.02, 1), (0.4, 2), (1.0, 9), (np.inf, 2)])
def test_many_points_are_covered_as_by_their_distances(reach, axes):
    random = np.random.default_rng(0)
    clients, sites = random.random((20_000, axes)), random.random((12, axes))
    covers = np.linalg.norm(clients[:, None] - sites, axis=2) <= reach
    f = fast.Coverage.from_points(clients, sites, reach)
    assert len(f._weights) <= 1.12 * len(np.unique(np.packbits(covers, axis=1).view(np.uint16)))
    for site in range(12):
        assert np.array_equal(f.assignment([site]) == site, covers[:, site])
    assert f([3, 7]) == covers[:, [3, 7]].any(axis=1).sum()


def test_building_takes_less_memory_than_the_pairs():
    random = np.random.default_rng(0)
    clients, sites = random.random((200_000, 2)), random.random((60, 2))
    fast.Coverage.from_points(clients[:2000], sites, 0.7)  # imports what it needs
    tracemalloc.start()
    f = fast.Coverage.from_points(clients, sites, 0.7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * f.gains().sum()  # the pairs' row numbers alone


def test_a_warning_names_the_clients_as_given():
    covers, weights = np.tile([[1, 0], [0, 1]], (1000, 1)), np.ones(2000)
    covers[[5, 700, 1999]], weights[700] = 0, 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert fast.solve_target(fast.Coverage(covers, weights)).value == 2
    assert str(caught[0].message).startswith("2 of 2,000 clients")
    assert str(caught[0].message).endswith(": 5, 1999")
