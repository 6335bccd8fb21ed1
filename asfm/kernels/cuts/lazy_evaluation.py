"""Lazy evaluation, for an expensive f: only sets that no cut in the pool excludes are evaluated.

The tree is searched with the pool alone. A new cut inherits the coefficients of the cuts at subsets of its set, which
are valid for it too. A coefficient is computed only when that may exclude the current set. A new cut is made only if no
pooled cut looks able to, at the shortest prefix of the set that suffices.

Where many gains have died out by the set's size, as in facility location, the cut at the set itself excludes more
sets for each call: that is the cut of constraint generation. Only that cut gives f sets of k + 1 elements.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound, violates_assumptions
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, standalone
from asfm.kernels.cuts.cut_pool import (
    Pool,
    coefficient,
    least,
    load_set,
    new_cut,
    price_set,
    report_violation,
)
from asfm.kernels.family import Family, add_multiple, copy, fill, gain, score
from asfm.kernels.order import sort_by
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    BRANCH,
    CLOSE,
    Tree,
    candidates_of,
    closes,
    examine,
    node_score,
    pack_and_fix,
)

# A cut that barely excludes a set would exclude few others. It must have this share of a coefficient to spare.
# The second share suits functions whose gains last, and is used if cuts at whole sets can serve the others.
_CLEARANCES = 0.5, 0.75
# Gains have died out if their shares of the same elements' gains at the root have a mean, less one standard deviation,
# below this. That is judged from at least the first number of gains, and up to the second are sampled for it.
_DIED_OUT, _FEWEST_GAINS, _SAMPLED_GAINS = 0.12, 3, 12
# Of some computed coefficients: their number and sum, and the sums of their shares of the root's and of those squared.
SAMPLE = record(count="i8", total="f8", shares="f8", squares="f8")


class LazyCutBound(NamedTuple):
    """Vectors have an entry for each cut. The pool's cuts hold only for sets within the subproblem that is loaded."""

    gains: GainBound
    pool: Pool
    known: Bools  # by element and cut: whether the coefficient is computed, and not inherited
    sizes: Floats
    totals: Floats  # of the coefficients that were computed
    counts: Floats
    priors: Floats  # for a cut at a whole set, a guess at its coefficients; else infinite
    patience: int  # such cuts are made only once the pool holds more than this many others
    clearance: float
    samples: Records  # by the size of the cuts' sets
    tops: Floats  # work space: k + 4 rows


def new_lazy_cut_bound(gains: GainBound, pool: Pool, size: int, patience: int) -> LazyCutBound:
    slots = len(pool.constants)
    sizes, totals, counts, priors = np.zeros((4, slots))
    known, samples, tops = np.empty_like(pool.holds), np.zeros(size + 1, SAMPLE), np.empty((size + 4, slots))
    clearance = _CLEARANCES[patience < slots]
    return LazyCutBound(gains, pool, known, sizes, totals, counts, priors, patience, clearance, samples, tops)


@helper
def _overlaps(method: LazyCutBound, members: Ints) -> None:
    """Set `tops[0]` to how many of the members each cut's set holds."""
    shared = method.tops[0, : method.pool.ledger[0]["count"]]
    fill(shared, 0.0)
    for element in members:
        holds = method.pool.holds[element]
        for cut in range(len(shared)):
            shared[cut] += 1.0 if holds[cut] else 0.0


@helper
def _cut_at(method: LazyCutBound, data: Family, tree: Tree, size: int) -> int:
    """The slot of the cut at a prefix of the path, which is made if need be."""
    pool, shared, caps = method.pool, method.tops[0], tree.caps[tree.cursor[0]["root"]]
    _overlaps(method, tree.path[:size])
    count = pool.ledger[0]["count"]
    tree.cursor[0]["work"] += (1 + 0.3 * size) * count
    for other in range(count):
        if shared[other] == size and method.sizes[other] == size:
            return other
    copy(tree.path[:size], pool.members)
    cut = new_cut(pool, size, load_set(data, pool, tree, size))
    for element in range(len(caps)):
        pool.coefficients[element, cut] = 0.0 if pool.holds[element, cut] else caps[element]
        method.known[element, cut] = pool.holds[element, cut]
    for other in range(count):
        if shared[other] == method.sizes[other] and other != cut:
            for element in range(len(caps)):
                row = pool.coefficients[element]
                row[cut] = min(row[cut], row[other])
    method.sizes[cut], method.totals[cut], method.counts[cut], method.priors[cut] = size, 0.0, 0.0, np.inf
    return cut


@helper
def _compute(method: LazyCutBound, data: Family, tree: Tree, cut: int, element: int) -> None:
    """Compute a coefficient, and pass it on to the cuts at larger sets."""
    pool, size, row = method.pool, 0, method.pool.coefficients[element]
    for member in range(len(pool.members)):
        if pool.holds[member, cut]:
            pool.members[size] = member
            size += 1
    value = load_set(data, pool, tree, size)
    found = gain(data, pool.stack, size, element)
    if violates_assumptions(found, row[cut], value, method.gains.noise):
        report_violation(pool, tree, size, element)
    found, method.known[element, cut] = coefficient(found, method.gains.inverse_gamma), True
    _overlaps(method, pool.members[:size])
    for other in range(pool.ledger[0]["count"]):
        # A computed coefficient must stay: multiplied by γ, it must still bound the gain.
        if other == cut or (method.tops[0, other] == size and not method.known[element, other]):
            row[other] = found if other == cut else min(row[other], found)
    method.totals[cut] += found
    method.counts[cut] += 1
    root = tree.cursor[0]["root"]
    sample, at_root = method.samples[size], tree.caps[root, element]
    if size > root and at_root > 0:
        sample["count"] += 1
        sample["total"] += found
        sample["shares"] += found / at_root
        sample["squares"] += (found / at_root) ** 2
    tree.cursor[0]["evaluations"] += 1
    tree.cursor[0]["work"] += (1 + 0.3 * size) * pool.ledger[0]["count"]


@helper
def _excludes(method: LazyCutBound, data: Family, tree: Tree, cut: int, depth: int) -> bool:
    """Whether a cut excludes the node's set, computing its coefficients as long as they may decide that."""
    pool = method.pool
    while True:
        sure, unsure, largest, unknown, most = pool.constants[cut], 0.0, 0.0, -1, -1.0
        for element in tree.path[:depth]:
            term = pool.coefficients[element, cut]
            if method.known[element, cut]:
                sure, largest = sure + term, max(largest, term)
            else:
                unsure += term
                if term > most:
                    unknown, most = element, term
        sure -= largest * (1 - 1 / method.gains.inverse_gamma)
        if sure + unsure <= tree.cutoff[0]:
            pool.uses[cut] += 1
            return True
        if unknown < 0 or sure > tree.cutoff[0]:
            return False
        _compute(method, data, tree, cut, unknown)


@standalone
def _most_promising(method: LazyCutBound, members: Ints, cutoff: float) -> int:
    """The cut most likely to exclude a set for few calls, or -1. Unknown coefficients are guessed from known ones."""
    pool, count, discount = method.pool, method.pool.ledger[0]["count"], 1 - 1 / method.gains.inverse_gamma
    guess, calls, largest, usual = method.tops[0, :count], method.tops[1], method.tops[2], method.tops[3]
    for cut in range(count):
        guess[cut], calls[cut], largest[cut] = pool.constants[cut] - cutoff, 0.0, 0.0
        usual[cut] = method.totals[cut] / method.counts[cut] if method.counts[cut] else np.inf
        if method.priors[cut] < np.inf:
            usual[cut] = (method.totals[cut] + method.priors[cut]) / (method.counts[cut] + 1)
    for element in members:
        row, known = pool.coefficients[element], method.known[element]
        for cut in range(count):
            guess[cut] += row[cut] if known[cut] or row[cut] < usual[cut] else usual[cut]
            calls[cut] += 0.0 if known[cut] else 1.0
            largest[cut] = max(largest[cut], row[cut] if known[cut] else 0.0)
    for cut in range(count):
        if calls[cut]:
            spare = method.clearance * usual[cut] if method.priors[cut] == np.inf else 0.0
            guess[cut] = (guess[cut] + spare) / calls[cut]
        else:
            guess[cut] = -np.inf if guess[cut] <= discount * largest[cut] else np.inf
    choice = least(guess)
    return choice if choice >= 0 and guess[choice] <= 0 else -1


@helper
def _small_gain(method: LazyCutBound, data: Family, tree: Tree, depth: int) -> float:
    """The mean coefficient at sets of the node's size, if gains have died out there; else infinity."""
    sample = method.samples[depth]
    if sample["count"] < _SAMPLED_GAINS:
        cut, root = _cut_at(method, data, tree, depth), tree.cursor[0]["root"]
        candidates = tree.order[root, : tree.nodes[root]["last"]]
        for at in range(sample["count"] % 3, len(candidates), 1 + len(candidates) // 4):
            if not method.known[candidates[at], cut]:
                _compute(method, data, tree, cut, candidates[at])
    if sample["count"] < _FEWEST_GAINS:
        return np.inf
    mean = sample["shares"] / sample["count"]
    deviation = np.sqrt(max(0.0, sample["squares"] / sample["count"] - mean * mean))
    return sample["total"] / sample["count"] if mean - deviation < _DIED_OUT else np.inf


@node_score.register(LazyCutBound)
def _node_score(method: LazyCutBound, data: Family, tree: Tree, depth: int) -> float:
    pool, root = method.pool, tree.cursor[0]["root"]
    if depth == root:
        pool.ledger[0]["count"] = pool.ledger[0]["hand"] = 0
        return score(data, tree.stack, depth)
    price_set(pool, tree.path[:depth])
    cut = least(pool.values[: pool.ledger[0]["count"]])
    if cut < 0 or pool.values[cut] > tree.cutoff[0]:
        cut = _most_promising(method, tree.path[:depth], tree.cutoff[0])
    tree.cursor[0]["work"] += (3 + depth) * pool.ledger[0]["count"]
    if cut >= 0 and _excludes(method, data, tree, cut, depth):
        return tree.cutoff[0]
    if depth > root + 1 and pool.ledger[0]["count"] > method.patience:
        prior = _small_gain(method, data, tree, depth)
        if prior < np.inf:
            method.priors[_cut_at(method, data, tree, depth)] = prior
            return score(data, tree.stack, depth)
    for size in range(root + 1, depth):
        if _excludes(method, data, tree, _cut_at(method, data, tree, size), depth):
            return tree.cutoff[0]
    return score(data, tree.stack, depth)


@inlined
def _open(method: LazyCutBound, data: Family, tree: Tree, depth: int) -> None:
    """Make the root's cut, whose coefficients bound those of all other cuts, and sort the candidates by them."""
    cut, candidates = _cut_at(method, data, tree, depth), candidates_of(tree, depth)
    for element in candidates:
        _compute(method, data, tree, cut, element)
        tree.keys[depth, element] = tree.caps[depth, element] = method.pool.coefficients[element, cut]
    sort_by(tree.keys[depth], candidates)


@standalone
def _rank(method: LazyCutBound, candidates: Ints, remaining: int) -> None:
    """Set the first `remaining` rows of `tops` to each cut's largest coefficients among the candidates."""
    count, tops = method.pool.ledger[0]["count"], method.tops
    for place in range(remaining):
        fill(tops[place, :count], 0.0)
    for element in candidates:
        carried = tops[remaining, :count]
        copy(method.pool.coefficients[element, :count], carried)
        for place in range(remaining):
            held = tops[place]
            for cut in range(count):
                one, other = held[cut], carried[cut]
                held[cut], carried[cut] = (one if one > other else other), (other if one > other else one)


@standalone
def _sift(method: LazyCutBound, candidates: Ints, cutoff: float) -> int:
    """Keep, in order, the candidates that no cut excludes on top of the pool's `values`. Returns their number."""
    pool, kept = method.pool, 0
    values = pool.values[: pool.ledger[0]["count"]]
    for element in candidates:
        row, excluded = pool.coefficients[element], False
        for cut in range(len(values)):
            excluded |= values[cut] + row[cut] <= cutoff
        if excluded:
            cut = 0
            while cut + 1 < len(values) and values[cut] + row[cut] > cutoff:
                cut += 1
            pool.uses[cut] += 1
        else:
            candidates[kept] = element
            kept += 1
    return kept


@examine.register(LazyCutBound)
def _examine(method: LazyCutBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    pool, node, candidates = method.pool, tree.nodes[depth], candidates_of(tree, depth)
    if depth == tree.cursor[0]["root"] and node["visits"] == 0:
        _open(method, data, tree, depth)
    remaining, values = node["remaining"], pool.values[: pool.ledger[0]["count"]]
    tree.cursor[0]["work"] += 0.15 * len(values) * (depth + 10 + len(candidates) * (remaining + 2))
    price_set(pool, tree.path[:depth])
    _rank(method, candidates, remaining)
    for place in range(remaining - 1):
        add_multiple(values, 1.0, method.tops[place])
    bounds = method.tops[remaining - 1, : len(values)]
    add_multiple(bounds, 1.0, values)
    best = least(bounds)
    # The root's cut has a finite bound, and so has each cut that came after it.
    pool.uses[best] += 1
    if closes(tree, depth, bounds[best], 0.0):
        return CLOSE
    node["last"] = node["first"] + _sift(method, candidates, tree.cutoff[0])
    for element in candidates_of(tree, depth):
        tree.keys[depth, element] = tree.packing.coef[element] = pool.coefficients[element, best]
    sort_by(tree.keys[depth], candidates_of(tree, depth))
    if node["last"] == node["first"] or len(limits.upper) == 1:
        return BRANCH if node["last"] > node["first"] else CLOSE
    price_set(pool, tree.path[:depth])
    return pack_and_fix(tree, limits, depth, values[best])[0]
