"""Proofs at full size, where the first sets are far worse than the best or one cost dwarfs the rest."""

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from tests.large.references import Block, separable, subset_costs, subsets


def stored(blocks):
    """The blocks' costs as one sparse matrix."""
    pairs = [np.isfinite(block.costs).nonzero() for block in blocks]
    return sparse.block_diag(
        [
            sparse.coo_array((one.costs[at], at), one.costs.shape)
            for one, at in zip(blocks, pairs, strict=True)
        ]
    )


def towns(seed, count, size, clients):
    """A p-median in which each client reaches three sites, the fewest sites that serve all, and their least cost."""
    random, blocks = np.random.default_rng(seed), []
    for town in range(count):
        reached = random.random((clients, size)).argsort(axis=1) < 3
        distances = np.where(reached, 1 + 9 * random.random((clients, size)), np.inf)
        blocks.append(Block(town * size, distances, np.full(clients, np.inf)))
    best = separable(blocks, np.zeros(count * size), np.ones(count * size, np.int64), 1)[:, 0]
    k = int(np.isfinite(best).argmax())
    return fast.PMedian(stored(blocks), unserved=1e14), k, best[k]


def test_no_client_is_left_unserved_when_all_can_be_served():
    """Fixing caps the cost of leaving a client out, and a component must not take a set at that cost."""
    f, k, best = towns(3, 60, 9, 24)
    result = fast.solve(f, k)
    assert best == pytest.approx(6567.034800300477)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-9))


def test_bounds_that_are_found_beside_a_very_poor_set_are_true():
    """Components are then solved only to a share of the poor set's value."""
    f, k, best = towns(39, 42, 11, 32)
    result = fast.solve(f, k)
    assert best == pytest.approx(5962.006848353996)
    assert max(multipliers.bound for multipliers in result.history) <= best * (1 + 1e-9)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-9))


def test_the_wider_tolerance_applies_only_if_highs_has_run():
    """Eight of 30 towns have quotas, and one very costly site must open."""
    random, blocks, opening, groups, best = np.random.default_rng(11), [], [], [], 5e8 + 1
    for town in range(30):
        reached = random.random((30, 12)).argsort(axis=1) < 3
        distances = random.integers(0, 3, (30, 12)) + 1e-4 * random.random((30, 12))
        own, planted = 3 + 1e-4 * random.random(12), random.random(12) < 0.5
        drawn = [random.permutation(12)[:4] for _ in range(6 * (town < 8))]
        quotas = [(sites, np.ones(4, int), *[int(planted[sites].sum())] * 2) for sites in drawn]
        blocks.append(Block(12 * town, np.where(reached, distances, np.inf), np.full(30, 5.0), quotas))
        groups += [((12 * town + sites).tolist(), least, most) for sites, _, least, most in quotas]
        best += (subset_costs(blocks[-1]) + subsets(12) @ own).min()
        opening += own.tolist()
    distances = sparse.block_diag([stored(blocks), [[1.0]]])
    f = fast.PMedian(distances, unserved=[5.0] * 900 + [np.inf], opening=[*opening, 5e8])
    result = fast.solve(f, groups=groups)
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=1e-6 if result.stats.bips else 1e-9)
