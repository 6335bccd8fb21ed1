"""Each kernel of p-centre and p-dispersion against its definition. Sizes pass 64, so that sets span several words."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.bottleneck import cliques
from asfm.kernels.families.bottleneck.bitsets import as_columns, empty_sets, members_of, packed
from asfm.kernels.families.bottleneck.distances import NO_COLUMNS
from asfm.kernels.families.bottleneck.local_search import Placement, min_conflicts
from asfm.kernels.families.bottleneck.swaps import new_swaps, swap_search
from asfm.objectives.base import parts_of
from asfm.solvers.bottleneck.covers import drop_dominated
from asfm.solvers.bottleneck.independent_set import undominated
from asfm.solvers.bottleneck.problem import nearest, within
from asfm.solvers.run.constraints import constrain
from tests.families.bottleneck import METRICS, jaccard, points_and_table

generators = st.integers(0, 2**32).map(np.random.default_rng)


def free(work):
    pass


def unpacked(sets, size):
    return np.array([np.isin(np.arange(size), members_of(bits)) for bits in sets]).reshape(-1, size)


def disc_graph(random, n):
    points = random.random((n, 2))
    return np.linalg.norm(points[:, None] - points, axis=2) <= random.uniform(0.1, 0.7)


def scratch(n):
    return cliques.Scratch(empty_sets(1, n)[0], np.empty(n, np.int64), np.empty(n))


@given(generators, st.sampled_from([*METRICS, "jaccard"]))
def test_rows_and_what_is_read_from_them(random, metric):
    n = int(random.integers(2, 150))
    if metric == "jaccard":
        table = jaccard(points := random.random((n, 70)) < 0.1)
    else:
        points, table = points_and_table(random, n, metric, False)
    targets, sources = random.permutation(n)[: random.integers(1, n + 1)], random.permutation(n)[:9]
    distances = parts_of(fast.PDispersion.from_points(points, metric=metric)).structure.distances.to(targets)
    rows = np.array([distances.row(source) for source in sources])
    assert rows == pytest.approx(table[np.ix_(sources, targets)], rel=1e-9, abs=1e-15)

    limit = float(random.choice(rows.ravel()))
    sets, below, above = within(distances, sources, limit, free)
    assert np.array_equal(unpacked(sets, len(targets)), rows <= limit)
    assert (below, above) == (limit, rows[rows > limit].min(initial=np.inf))
    assert np.array_equal(as_columns(sets).rows, np.nonzero(rows <= limit)[1])

    least, owners = nearest(distances, sources, free)
    assert np.array_equal(least, np.sort(rows, axis=0)[:2])
    assert np.array_equal(owners, sources[np.argsort(rows, axis=0, kind="stable")[:2]])


@given(generators, st.sampled_from(METRICS))
def test_balls_are_adjacent_only_if_all_their_points_are(random, metric):
    points, table = points_and_table(random, 40, metric, False)
    centres, owners = np.arange(15), table[:15].argmin(axis=0)
    radii = np.array([table[centre, owners == centre].max(initial=0) for centre in centres])
    radii = np.sqrt(radii) if metric in ("sqeuclidean", "cosine") else radii
    distances = parts_of(fast.PDispersion.from_points(points, metric=metric)).structure.distances
    graph, below, _ = within(distances.to(centres), centres, float(np.quantile(table, 0.7)), free, radii)
    assert (table[unpacked(graph, 15)[np.ix_(owners, owners)]] <= below * (1 + 1e-9)).all()


@given(generators)
def test_exactly_the_dominated_sites_are_dropped(random):
    n, m = random.integers(1, 200), random.choice([3, 9, 70])
    covers, kinds = (
        random.random((n, m)) < random.choice([0.05, 0.5]),
        random.integers(0, random.choice([1, 3]), n),
    )
    better = drop_dominated(sets := packed(covers), kinds, m, free)
    kept = better == np.arange(n)
    assert np.array_equal(unpacked(sets, m), covers & kept[:, None])
    assert (covers <= covers[better]).all()
    assert (kinds == kinds[better]).all()
    assert kept[better].all()
    nested = (covers[:, None] <= covers).all(axis=2) & (kinds[:, None] == kinds) & ~np.eye(n, dtype=bool)
    assert not nested[np.ix_(kept & covers.any(axis=1), kept)].any()


@given(generators)
def test_dropping_vertices_keeps_an_independent_set_of_every_mix_of_kinds(random):
    n = 70
    graph, kinds, start = disc_graph(random, n), random.integers(0, 2, n), random.permutation(n)[:11]

    def mixes(vertices):
        sets = (one for size in range(len(vertices) + 1) for one in itertools.combinations(vertices, size))
        return {
            (len(one), kinds[list(one)].sum()) for one in sets if graph[np.ix_(one, one)].sum() == len(one)
        }

    left = members_of(undominated(packed(graph), packed(np.isin(np.arange(n), start)[None])[0], kinds, free))
    assert mixes(left) == mixes(start)
    own = graph[np.ix_(left, left)]
    assert ((own[:, None] <= own).all(axis=2) & (kinds[left, None] == kinds[left])).sum() == len(left)


@given(generators)
def test_cliques_are_violated_then_maximal_and_hold_every_vertex(random):
    n = 90
    graph, alive, x = disc_graph(random, n), random.random(n) < 0.8, random.random(n) * 0.4
    pool, bits, living = empty_sets(2 * n, n), packed(graph), packed(alive[None])[0]
    count = cliques.separate(bits, living, np.flatnonzero(alive), x, pool, scratch(n))
    assert (unpacked(pool[:count], n) @ x > 1).all()
    alive &= random.random(n) < 0.8
    living = packed(alive[None])[0]
    found = unpacked(pool[: cliques.complete(bits, living, living.copy(), x, pool, count, scratch(n))], n)
    assert np.array_equal(found.any(axis=0), alive)
    for clique in found:
        assert np.array_equal(graph[clique].all(axis=0) & alive, clique)


@pytest.mark.parametrize("step", [2.0, -3.0], ids=["packing", "covering"])
@pytest.mark.parametrize("seed", range(4))
def test_multipliers_reach_the_optimum_of_the_linear_programme(seed, step):
    from scipy.optimize import linprog

    rows, sign = (np.random.default_rng(seed).random((70, 70)) < 0.1) | np.eye(70, dtype=bool), np.sign(step)
    u, x, trial, prices = np.zeros((4, 70))
    cliques.multiplier_steps(
        as_columns(packed(rows)), NO_COLUMNS, np.empty(0), u, x, trial, prices, step, 3000
    )
    assert u.min() >= 0
    assert prices == pytest.approx(u @ rows)
    best = abs(linprog(-sign * np.ones(70), sign * rows, sign * np.ones(70)).fun)
    assert u.sum() / (prices.min() if step > 0 else prices.max()) == pytest.approx(best, rel=5e-3)


@given(generators)
def test_the_two_sides_of_a_branch_are_adjacent_throughout(random):
    n = 90
    graph, alive, sides = disc_graph(random, n), random.random(n) < 0.7, empty_sets(2, n)
    vertex = int(random.choice(np.flatnonzero(alive)))
    cliques.split(packed(graph), packed(alive[None])[0], vertex, 0.1 + random.random(n), *sides, scratch(n))
    group, rivals = unpacked(sides, n)
    assert group[vertex]
    assert np.array_equal(rivals, graph[group].all(axis=0) & alive & ~group)
    assert (group <= alive).all()
    assert rivals.any() == ((graph[vertex] & alive).sum() > 1)


@given(generators)
def test_greedy_picks(random):
    graph, order, taken, expected = disc_graph(random, 90), random.permutation(90), empty_sets(1, 90)[0], []
    cliques.pick_greedily(packed(graph), order, taken, packed(np.ones((1, 90), bool))[0])
    for vertex in order:
        expected += [] if graph[vertex, expected].any() else [vertex]
    assert members_of(taken).tolist() == sorted(expected)


@given(generators)
def test_min_conflicts_keeps_to_the_constraints_and_ends_only_without_a_conflict(random):
    points, table = points_and_table(random, 40, "manhattan", False)
    parts, level = parts_of(fast.PDispersion.from_points(points, metric="manhattan")), np.quantile(table, 0.3)
    constraints = constrain(parts, 5, include=[7], exclude=[20], groups=[(range(12), 2, 3)])
    members, limits = constraints.seed.copy(), constraints.limits
    arrays = np.zeros(5), np.zeros(40), np.zeros(40, np.int64), limits.used_by(members), np.empty(40)
    state = Placement(members, *arrays, level * (1 + 1e-9), 0.1)
    is_done = min_conflicts(parts.structure.distances, limits, state, 1, 0, random.random((60, 4)))
    assert len(set(members)) == 5
    assert constraints.allows(members)
    conflicts = (table[members] <= state.distance).sum(axis=0)
    assert np.array_equal(state.penalties > 0, conflicts > 0)
    assert not is_done or (conflicts[members] == 1).all()


@given(generators, st.sampled_from([0.03, 0.3]))
def test_each_swap_is_the_best_for_an_uncovered_client(random, density):
    n, m, k, fixed = 30, 70, int(random.integers(1, 9)), int(random.integers(2))
    covers = random.random((n, m)) < density
    patterns = as_columns(packed(covers)), as_columns(packed(covers.T.copy()))
    state = new_swaps(random.permutation(n)[:k], random.integers(1, 5, m), n, 0)

    def lost(members):
        return weights @ ~covers[members].any(axis=0)

    for step in range(1, 12):
        before, weights, free = state.members.copy(), state.weights.copy(), state.free_at <= step
        swap_search(*patterns, state, fixed, 1.0)
        missed = np.flatnonzero(~covers[state.members].any(axis=0))
        assert sorted(state.missed[: state.tally[0]]) == missed.tolist()
        assert np.array_equal(state.members[:fixed], before[:fixed])
        leaving, options = [one for one in before[fixed:] if free[one]], []
        for client in np.flatnonzero(~covers[before].any(axis=0)):
            swaps = itertools.product(leaving, np.flatnonzero(covers[:, client] & free))
            options.append(
                min((lost(np.where(before == i, j, before)) for i, j in swaps), default=lost(before))
            )
        assert lost(state.members) in (options or [0])
        is_gain = lost(state.members) < lost(before)
        assert np.array_equal(state.weights - weights, np.isin(np.arange(m), missed) & (not is_gain))
