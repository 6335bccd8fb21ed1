"""Slow, obvious twins of the objectives and of the search for the best set. Nothing here imports asfm."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import sparse


def facility(benefit, weights):
    return lambda chosen: math.fsum(
        w * max((row[j] for j in chosen), default=0) for row, w in zip(benefit.tolist(), weights, strict=True)
    )


def pmedian_cost(distance, demand, unserved):
    def cost(chosen):
        best = [
            min([row[j] for j in chosen if math.isfinite(row[j])] + [charge])
            for row, charge in zip(distance.tolist(), unserved, strict=True)
        ]
        return math.inf if math.inf in best else math.fsum(d * b for d, b in zip(demand, best, strict=True))

    return cost


def influence(q, weights):
    def reached(row, chosen):
        chance = 0.0
        for j in chosen:
            chance += (1 - chance) * row[j]
        return chance

    return lambda chosen: math.fsum(
        w * reached(row, chosen) for row, w in zip(q.tolist(), weights, strict=True)
    )


def pairwise(w, r):
    return lambda chosen: math.fsum(
        [w[i] for i in chosen] + [r[i, j] for i, j in itertools.combinations(chosen, 2)]
    )


def _eliminations(matrix):
    """For a symmetric matrix of fractions: what is left of it, and the pivots, once a tuple of rows is eliminated."""

    @functools.cache
    def eliminated(chosen):
        if not chosen:
            return matrix, ()
        (left, pivots), j = eliminated(chosen[:-1]), chosen[-1]
        pivot, rest = left[j, j], left.copy()
        if pivot:  # only the rows after j are read again
            rest[j + 1 :, j + 1 :] -= np.outer(left[j, j + 1 :] / pivot, left[j, j + 1 :])
        return rest, (*pivots, pivot)

    return lambda chosen: eliminated(tuple(sorted(chosen)))


def _exact(array):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(array, float))


def logdet(kernel, noise):
    """In exact arithmetic, but for the logarithm."""
    eliminated = _eliminations(_exact(kernel) / Fraction(float(noise)) + _exact(np.eye(len(kernel))))
    return lambda chosen: math.fsum(math.log1p(pivot - 1) for pivot in eliminated(chosen)[1])


def r_squared(X, y):
    """In exact arithmetic."""
    table = _exact(np.column_stack([X, y]))
    table = len(table) * table - table.sum(axis=0)
    # Scale makes no difference to R², and small whole numbers are quick.
    for column in table.T:
        column *= math.lcm(*(entry.denominator for entry in column))
        column[:] = [int(entry) for entry in column]
        column //= math.gcd(*column) or 1
    gram = (table.T @ table) * Fraction(1)
    eliminated = _eliminations(gram)
    return lambda chosen: float(1 - eliminated(chosen)[0][-1, -1] / gram[-1, -1]) if gram[-1, -1] else 0.0


def rewarded(base, n, rewards):
    useful = [base([j]) > base([]) for j in range(n)]
    return lambda chosen: base(chosen) + rewards.get(tuple(sorted(j for j in chosen if useful[j])), 0.0)


def gains(function, n, chosen):
    before = function(list(chosen))
    return np.array([0.0 if j in chosen else function(sorted([*chosen, j])) - before for j in range(n)])


def subsets(elements, most=None):
    """Every subset of at most `most` of the elements, or of range(elements), as a tuple."""
    elements = range(elements) if isinstance(elements, int) else elements
    sizes = range(len(elements) + 1 if most is None else most + 1)
    return [chosen for size in sizes for chosen in itertools.combinations(elements, size)]


def linear_rows(linear):
    """Each row's coefficients and limits, with the allowance for rounding."""
    return [
        (row.tolist(), least * (1 - 1e-12), most * (1 + 1e-12))
        for one in (linear if isinstance(linear, list | tuple) else [linear])
        for row, least, most in zip(sparse.csr_array(one.A).toarray(), one.lb, one.ub, strict=True)
    ]


def feasible_sets(
    n,
    k=None,
    include=(),
    exclude=(),
    costs=None,
    budget=None,
    groups=(),
    maximal=False,
    at_least=0,
    linear=(),
):
    rows = linear_rows(linear)

    def allowed(chosen):
        return (
            set(include) <= set(chosen)
            and len(chosen) >= at_least
            and not set(exclude) & set(chosen)
            and (budget is None or sum(costs[j] for j in chosen) <= budget * (1 + 1e-12))
            and all(least <= len(set(members) & set(chosen)) <= most for members, least, most in groups)
            and all(least <= sum(row[j] for j in chosen) <= most for row, least, most in rows)
        )

    found = [chosen for chosen in subsets(n, k) if allowed(chosen)]
    if not maximal:
        return found
    known = set(found)
    return [s for s in found if not any(tuple(sorted([*s, j])) in known for j in range(n) if j not in s)]


def ratios(function, n, size):
    """γ, γ̄ and the least gain, over sets of at most `size` elements. Gains within rounding count as equal."""
    table = {chosen: gains(function, n, chosen) for chosen in (subsets(n, size - 1) if size else [])}
    noise = 1e-12 * max(abs(function(list(chosen))) for chosen in subsets(n, size))
    gamma = gamma_bar = 1.0
    for larger, late in table.items():
        for smaller, j in itertools.product(subsets(larger), set(range(n)) - set(larger)):
            if late[j] > table[smaller][j] + noise:
                ratio = table[smaller][j] / late[j] if table[smaller][j] > 0 else 0.0
                gamma = min(gamma, ratio)
                gamma_bar = min(gamma_bar, ratio if len(smaller) + 1 == len(larger) else 1.0)
    least = min((row.min() for row in table.values()), default=0.0)
    return gamma, gamma_bar, least if least < -noise else 0.0


def cut(function, n, chosen, gamma):
    """The constant and coefficients of the paper's cut: every gain over γ, but for the first of the largest."""
    found = gains(function, n, chosen).tolist()
    largest = found.index(max(found))
    return function(list(chosen)), [gain if j == largest else gain / gamma for j, gain in enumerate(found)]


def sub_icg_outcomes(tight, solution, k):
    """Every set that SUB-ICG can make of a solution and one of the tight sets."""
    outcomes = set()
    for members in tight:
        union = sorted({*members, *solution})
        if len(members) < k and len(union) > len(members):
            outcomes |= {tuple(sorted([*members, j])) for j in union if j not in members}
        else:
            outcomes |= set(itertools.combinations(union, min(k, len(union))))
    return outcomes


def astar_nodes(function, n, k, gamma, optimum):
    """How many nodes A*-MOD must expand: those whose bound, like each ancestor's, is above the optimum."""

    def count(chosen):
        later = range(max(chosen, default=-1) + 1, n)
        leaders = sorted(gains(function, n, chosen)[list(later)], reverse=True)[: k - len(chosen)]
        if not leaders or function(list(chosen)) + sum(leaders) / gamma <= optimum:
            return 0
        return 1 + sum(count((*chosen, j)) for j in later)

    return count(())
