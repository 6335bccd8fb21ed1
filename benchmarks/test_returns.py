"""Capped targets and a least spacing against HiGHS, and greedy on square-root returns against apricot."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from asfm import fast
from benchmarks import peers
from benchmarks.timing import LIMIT, fastest

# Each with its seed, its layout, and the budget as a share of all costs.
CAPPED = [(0, "ranges", 0.01), (1, "ranges", 0.03), (2, "random", 0.02), (3, "random", 0.04)]
SPACINGS = [(0.08, 40), (0.15, 15), (0.12, 60), (0.06, 150)]  # each with its k


def habitats(seed, layout):
    """200 species on 2000 sites, as ranges on a map or at random; each wants 30% of its total."""
    random = np.random.default_rng(seed)
    if layout == "ranges":
        sites, centres = random.random((2000, 2)), random.random((200, 1, 2))
        present = np.linalg.norm(sites - centres, axis=2) < random.uniform(0.04, 0.2, (200, 1))
    else:
        present = random.random((200, 2000)) < 0.02
    amounts = sparse.csr_array(present * random.random((200, 2000)))
    return amounts, 0.3 * amounts.sum(axis=1), random.uniform(1, 10, 2000)


def capped(amounts, weights, caps, costs, budget):
    return fast.solve(fast.Concave(amounts, weights, cap=caps), costs=costs, budget=budget, time_limit=LIMIT)


def test_capped_targets(ratios):
    fast.solve(fast.Concave(habitats(9, "ranges")[0], cap=5), costs=np.arange(2000), budget=500, time_limit=1)
    leads = []
    for seed, layout, share in CAPPED:
        amounts, caps, costs = habitats(seed, layout)
        budget, weights = share * costs.sum(), 1 / np.maximum(caps, 1e-9)
        seconds, result = fastest(partial(capped, amounts, weights, caps, costs, budget))
        shares = sparse.diags_array(weights) @ amounts
        peer = peers.highs_coverage(shares.minimum(1), None, costs=costs, budget=budget, time_limit=LIMIT)
        assert peer.value <= result.bound * (1 + 1e-6)
        assert not (peer.proved and result.status == "optimal") or result.value == pytest.approx(
            peer.value, rel=1e-6
        )
        name = f"capped targets, {layout}, {share:.0%} of the cost, {result.status}"
        leads.append(ratios.record(name, seconds, peer.seconds))
    ratios.mean("capped targets, HiGHS", leads, 1)


@pytest.mark.parametrize(("spacing", "k"), SPACINGS)
def test_spacing(ratios, spacing, k):
    random = np.random.default_rng(0)
    pairs = KDTree(random.random((300, 2))).query_pairs(spacing, output_type="ndarray")
    values = random.random(300)

    def ours():
        groups = [(pair, 0, 1) for pair in pairs.tolist()]
        return fast.solve(fast.Pairwise(values, np.zeros((300, 300))), k, groups=groups, time_limit=LIMIT)

    ours()
    seconds, result = fastest(ours)
    peer = peers.highs_spacing(values, pairs, k)
    assert (result.status, result.value) == ("optimal", pytest.approx(peer.value, rel=1e-6))
    ratios.record(f"spacing {spacing}, k = {k}, HiGHS", seconds, peer.seconds)
    ratios.record("  against 5 times that and a second", seconds, 5 * peer.seconds + 1, 1)


def test_greedy_on_square_roots(ratios):
    """100,000 documents of about 50 among 20,000 words."""
    amounts = sparse.random_array(
        (20_000, 100_000), density=0.0025, format="csc", rng=np.random.default_rng(0)
    )

    def greedy():
        return fast.solve(fast.Concave(amounts, shape="sqrt"), 100, method="greedy")

    greedy()
    seconds, result = fastest(greedy)
    peer = peers.apricot_square_roots(amounts, 100)
    assert result.value == pytest.approx(peer.value)
    assert result.value <= result.bound < np.inf
    ratios.record(f"greedy on square roots, gap {result.gap:.1%}, apricot", seconds, peer.seconds, 2)
