"""The span bound on its own, at a fixed cutoff, so that no heuristic can hide a set that it loses."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.regression import screening
from asfm.kernels.tree.search import FINISHED, FOUND, advance, new_tree
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from tests import cases, naive

SEEDS = st.integers(0, 2**32)
FEWER = settings().max_examples // 2  # each example evaluates up to a thousand sets


def ordinary(random, n):
    X = random.normal(size=(int(random.integers(4, 40)), n))
    X = X @ (np.eye(n) + random.normal(size=(n, n)) * random.choice([0, 0.3, 3]))
    return X, X[:, :3].sum(axis=1) * random.choice([0, 1]) + random.normal(size=len(X))


def singular(random, n):
    return cases.awkward_regression(random, int(random.integers(4, 30)), n)


def nearly_singular(random, n):
    """y lies along the small differences between columns, on both sides of the limit for collinearity."""
    X, y = ordinary(random, n)
    for _ in range(random.integers(1, 5)):
        column, *others = random.permutation(n)[: random.integers(2, 5)]
        difference = random.normal(size=len(X))
        X[:, column] = X[:, others].sum(axis=1) + difference * 10 ** -random.uniform(4, 13)
        y = y + difference * random.choice([0, 3])
    return X, y


def telling_pair(random, n):
    """y lies along the small difference between the first two columns, so the best sets have few digits."""
    X, y = ordinary(random, n)
    X[:, 1] = X[:, 0] + 10 ** -random.uniform(4, 6) * (y + 0.3 * X[:, 1])
    return X, y


def search_at_cutoff(f, limits, cutoff, pause, effort=None, stir=lambda candidates: None):
    """The sets that the search hands to Python, its number of nodes, and each open node as it was at each pause."""
    parts = parts_of(f)
    constraints, warm_start = constrain(parts, **limits), parts.bound.warm_start(np.empty(0, int))
    stack, root = parts.kernel.stack(constraints.size), len(constraints.include)
    tree = new_tree(stack, constraints.limits, np.array([cutoff]), len(warm_start))
    method, tree.warm_start[root] = parts.bound.method(None, constraints.size, effort), warm_start
    tree.cursor["root"] = tree.cursor["depth"] = root
    tree.path[:root], tree.order[root, : len(constraints.candidates)] = (
        constraints.include,
        constraints.candidates,
    )
    tree.used[root] = constraints.limits.used_by(np.array(constraints.include, int))
    tree.nodes[root] = (0, math.inf, 0, len(constraints.candidates), 0, -1)
    found, opened = set(), set()
    while (outcome := advance(parts.kernel.data, method, tree, constraints.limits, pause)) != FINISHED:
        depth = tree.cursor[0]["depth"]
        chosen, node = tree.path[:depth].tolist(), tree.nodes[depth]
        if outcome == FOUND:
            found.add(tuple(sorted(chosen)))
        opened.add(
            (frozenset(chosen), frozenset(tree.order[depth, node["first"] : node["last"]]), node["bound"])
        )
        stir(tree.order[depth, node["first"] : node["last"]])
    return found, tree.cursor[0]["nodes"], opened


def assert_loses_nothing(f, limits, rank, pause, effort=None, stir=lambda candidates: None):
    values = {chosen: f(chosen) for chosen in naive.feasible_sets(f.n, **limits)}
    if not values:
        return
    # Just under one set's value, which is the hardest cutoff.
    cutoff = sorted(values.values())[-min(rank, len(values))] * (1 - 1e-13)
    found, _, opened = search_at_cutoff(f, limits, cutoff, pause, effort, stir)
    winners = {chosen: value for chosen, value in values.items() if value > cutoff}
    assert set(winners) <= found <= set(values)
    for chosen, candidates, bound in opened:
        assert all(
            value <= bound for one, value in winners.items() if chosen <= set(one) <= chosen | candidates
        )


@pytest.mark.parametrize("design", [ordinary, singular, nearly_singular])
@settings(max_examples=FEWER)
@given(
    seed=SEEDS, k=st.integers(1, 7), rank=st.sampled_from([1, 2, 5, 20]), pause=st.sampled_from([1.0, 1e9])
)
def test_no_set_above_the_cutoff_is_lost(design, seed, k, rank, pause):
    """Neither the bound nor leaf enumeration drops a set above the cutoff, wherever the search pauses."""
    f = fast.Regression(*design(np.random.default_rng(seed), 10))
    assert_loses_nothing(f, {"k": k}, rank, pause)


@settings(max_examples=FEWER)
@given(st.sampled_from([ordinary, singular, nearly_singular]), SEEDS, st.sampled_from([1.0, 1e9]))
def test_no_set_is_lost_under_constraints(design, seed, pause):
    """Required elements, and candidates that the limits strike out, leave the factorisation right."""
    f = fast.Regression(*design(np.random.default_rng(seed), 10))
    assert_loses_nothing(f, cases.make_constraints(10, seed), 3, pause)


@settings(max_examples=20)
@given(SEEDS)
def test_no_set_is_lost_where_the_inner_products_do_not_fit(seed):
    """Nodes with too many columns branch until they are narrow enough, or have two places left."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "_WIDEST", 5)
        assert_loses_nothing(fast.Regression(*ordinary(np.random.default_rng(seed), 10)), {"k": 4}, 3, 1e9)


@pytest.mark.parametrize(("rows", "n", "k", "most_nodes"), [(100, 24, 8, 3000), (10, 40, 3, 200)])
@pytest.mark.parametrize("repeats", [0, 2])
def test_the_bound_prunes(rows, n, k, most_nodes, repeats):
    """Of 735,471 and 9,880 sets, few become nodes and only the best reach Python, with repeated columns too."""
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, n))
    X[:, :repeats] = X[:, n - repeats :]
    f = fast.Regression(X, random.normal(size=rows))
    best = fast.solve(f, k).value
    found, nodes, _ = search_at_cutoff(f, {"k": k}, best * (1 - 1e-9), 1e9)
    assert [f(chosen) for chosen in found] == pytest.approx([best] * len(found))
    assert found
    assert nodes < most_nodes
