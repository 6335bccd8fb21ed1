"""Random small problems, each with its naive twin, and the check of a result against brute force."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint

from asfm import fast
from tests import families, naive

SUMS = ("facility", "pmedian", "coverage", "influence")
WITH_GAMMA = (*SUMS, "perturbed", "oracle", "logdet")
KINDS = (*WITH_GAMMA, "pairwise", "monotone", "regression")


@dataclass
class Case:
    kind: str
    n: int
    seed: int
    f: fast.Objective = field(repr=False)
    value: Callable = field(repr=False)  # of a list of positions, as `Result.value` has it
    monotone: bool | None = True  # None if f may count as non-decreasing or not
    exact_size: bool = False  # only sets of exactly k are feasible
    cost: bool = False
    terms: float = 0.0  # the size of the terms of a sum, which may cancel

    @property
    def sign(self):
        """Makes a larger value the better one."""
        return -1 if self.cost else 1


def awkward_matrix(random, m, n):
    """Entries in [0, 1], often with ties, zeros, and repeated rows and columns."""
    matrix = random.random((m, n))
    if random.random() < 0.4:
        matrix = np.ceil(matrix * 4) / 4
    matrix *= random.random((m, n)) < random.choice([0.15, 0.3, 0.6, 1.0, 1.0])
    for lines in (matrix, matrix.T):
        if random.random() < 0.3:
            lines[random.integers(len(lines))] = lines[random.integers(len(lines))]
        if random.random() < 0.15:
            lines[random.integers(len(lines))] = 0
    return matrix


def awkward_regression(random, m, n, extreme=True):
    """X and y, often with constant, repeated and collinear columns. Few digits, so that collinearity is exact."""
    X = random.integers(-8, 9, (m, n)) * (random.random((m, n)) < random.choice([0.4, 1.0, 1.0]))
    X += random.integers(-8, 9, (m, 1)) * random.choice([0, 0, 3])
    for _ in range(random.choice([0, 0, 1, 2, n])):
        X[:, random.integers(n)] = X[:, random.integers(n, size=2)] @ random.integers(-1, 2, 2)
    signal = X @ (random.integers(-3, 4, n) * (random.random(n) < 0.5))
    y = signal * random.choice([0, 1, 1, 1]) + random.normal(size=m) * random.choice([0, 0.01, 3, 10, 30])
    if extreme:
        X = (X + random.choice([0, 0, 2**30], n)) * 2.0 ** random.choice([0, 0, -600, -30, 40, 600], n)
        y = y * random.choice([1, 1e-200, 1e200])
    return X * 1.0, y


def make_case(kind, n, seed, extreme=True):
    if kind in families.makers():
        return families.makers()[kind](n, seed, extreme)
    if " + " in kind:
        return importlib.import_module("tests.families.sums").sum_of(*kind.split(" + "))(n, seed, extreme)
    random = np.random.default_rng(seed)
    m = int(random.integers(1, 3 * n + 2))
    matrix = awkward_matrix(random, m, n)
    weights = [np.ones(m), random.random(m), random.integers(0, 5, m) * 1.0][random.integers(3)]
    scale = random.choice([1, 1, 4, 4, 1e-9, 1e12] if extreme else [1, 4])
    constant = scale * random.choice([0, 0, 0, 1e6] if extreme else [0])
    store = sparse.csr_array if random.random() < 0.4 else np.array

    if kind == "facility":
        benefit = matrix * scale + constant
        f, value = fast.FacilityLocation(store(benefit), weights), naive.facility(benefit, weights)
    elif kind == "pmedian":
        distance = random.integers(0, 9, (m, n)) * scale if scale == 4 else random.random((m, n)) * scale
        distance = np.where(
            (matrix > 0) | (random.random() < 0.5), distance + constant, random.choice([np.nan, np.inf])
        )
        distance[np.arange(m), random.integers(n, size=m)] = scale + constant
        unserved = [None, scale + constant, random.random(m) * 8 * scale + constant][random.integers(3)]
        given, known = distance, np.isfinite(distance)
        if store is not np.array:
            given = sparse.coo_array((distance[known], np.nonzero(known)), shape=(m, n))
        f = fast.PMedian(given, weights, unserved=unserved)
        value = naive.pmedian_cost(
            distance, weights, np.broadcast_to(np.inf if unserved is None else unserved, m)
        )
    elif kind == "coverage":
        covers = matrix > np.quantile(matrix, 0.7) if random.random() < 0.85 else matrix
        f, value = (
            fast.Coverage(store(covers), weights * scale),
            naive.facility(covers * 1.0, weights * scale),
        )
    elif kind == "influence":
        q = matrix * random.choice([1, 1, 0.3, 1e-9] if extreme else [1, 0.3])
        f, value = fast.Influence(store(q), weights * scale), naive.influence(q, weights * scale)
    elif kind == "pairwise":
        r = np.triu(awkward_matrix(random, n, n) * random.choice([-1, 1, -1], (n, n)), 1) * scale
        w = (random.integers(-1, 5, n) / 4 + random.choice([0, 1, 2 * n])) * scale
        f, value = fast.Pairwise(w, store(r + r.T)), naive.pairwise(w, r + r.T)
    elif kind == "logdet":
        features = matrix - random.choice([0, 0.3])
        kernel, noise = (
            features.T @ features * scale,
            scale * random.choice([1, 1, 0.01, 1e9 if extreme else 10]),
        )
        f, value = fast.LogDet(store(kernel), noise), naive.logdet(kernel, noise)
    elif kind == "regression":
        X, y = awkward_regression(random, m, n, extreme)
        f, value = fast.Regression(store(X), y), naive.r_squared(X, y)
    elif kind == "perturbed":
        base = make_case(random.choice(["facility", "coverage", "influence"]), n, seed + 1, extreme)
        f = fast.Perturbed(base.f, int(random.integers(1, n + 1)), gamma=random.choice([0.5, 0.8]), count=300)
        value = naive.rewarded(base.value, n, f.rewards)
    elif kind == "oracle":
        base, start = (
            make_case("perturbed", n, seed + 1, extreme=False),
            random.choice([0, -1, 1e6 * extreme]) * scale,
        )

        def value(chosen):
            return base.value(list(chosen)) * scale + start

        batch = random.random() < 0.3
        function, seconds = (lambda sets: [*map(value, sets)]) if batch else value, [None, 1.0][seed % 5 < 2]
        f = fast.Oracle(function, n, gamma=base.f.gamma_bound(), batch=batch, call_seconds=seconds)
    else:
        assert kind == "monotone"

        def value(chosen):  # a client counts only once it is reached twice over: far from submodular
            return float(weights @ np.minimum(matrix[:, list(chosen)].sum(axis=1), 2) ** 2 * scale + constant)

        f = fast.Oracle(value, n, gamma=None)
    return Case(kind, n, seed, f, value, None if kind == "pairwise" else True, cost=kind == "pmedian")


def cases(kinds=KINDS, largest=9, smallest=1, extreme=True):
    sizes = st.sampled_from([*range(largest, smallest - 1, -1), largest, largest - 1])
    return st.builds(make_case, st.sampled_from(kinds), sizes, st.integers(0, 2**32), st.just(extreme))


def make_constraints(n, seed):
    """Keyword arguments of `solve`, k among them. Some mixes are infeasible."""
    random = np.random.default_rng(seed)
    limits = {
        "k": int(random.integers(min(n, 2), n // 2 + 2))
        if random.random() < 0.8
        else int(random.integers(n + 1))
    }
    for name in ("include", "exclude"):
        if random.random() < 0.25:
            limits[name] = random.permutation(n)[: random.integers(1, 3)].tolist()
    if random.random() < 0.5:
        costs = [random.integers(0, 6, n), random.integers(1, 6, n) * 0.1, random.random(n) * 1e9][
            random.integers(3)
        ]
        limits.update(costs=costs.tolist(), budget=float(costs[random.random(n) < 0.45].sum()))
        if random.random() < 0.5:
            limits["k"] = None
    if random.random() < 0.5:
        lows = random.choice([0, 0, 1, 1, 2], random.integers(1, 4)).tolist()
        members = [np.flatnonzero(random.random(n) < 0.45).tolist() for _ in lows]
        limits["groups"] = [
            (group, low, low + int(random.integers(3))) for group, low in zip(members, lows, strict=True)
        ]
    if random.random() < 0.15:  # many conflicts, as a least spacing gives
        small = [random.permutation(n)[: random.choice([2, 2, 3])].tolist() for _ in range(n + 4)]
        limits["groups"] = [*limits.get("groups", []), *((g, 0, random.choice([1, 1, 1, 2])) for g in small)]
    if random.random() < 0.12:
        limits["at_least"] = int(random.integers(1, 2 + n // 3))
    return limits


def with_linear(limits, n, seed):
    """The same, with `linear` too. Some others are left out, or few mixes would be feasible."""
    random = np.random.default_rng([seed, 2])
    gone = ("groups", "at_least") if random.random() < 0.6 else ()
    kept = {name: given for name, given in limits.items() if name not in gone}
    return {**kept, "linear": make_linear(random, n, limits.get("k"))}


def any_constraints(n, seed):
    """`make_constraints`, and for a third of the seeds `linear` too."""
    limits = make_constraints(n, seed)
    return limits if seed % 3 else with_linear(limits, n, seed)


def make_linear(random, n, k):
    """Upper limits, least totals, ranges and equalities, which one set meets, often exactly."""
    chosen, found = random.permutation(n)[: random.integers(1, 1 + max(1, n if k is None else k))], []
    for count in random.choice([1, 1, 1, 2, 2, 7], random.integers(1, 3)):
        shape = count, n
        matrix = [
            random.integers(0, 6, shape) * random.choice([1, 1, 0.1, 3, 1e-200, 1e200]),
            random.random(shape) * random.choice([1, 0.01, 1e9]),
            np.full(shape, random.choice([1, 0.3])),
            random.random(shape) * 10.0 ** random.integers(-9, 16, shape),
            0.1 + random.integers(0, 3, shape) * 1e-8,  # totals that a MIP solver cannot tell apart
        ][random.choice([0, 0, 0, 1, 1, 1, 2, 3, 4])] * (random.random(shape) < random.choice([0.5, 1, 1]))
        totals = matrix[:, chosen].sum(axis=1)
        lower = totals * random.choice([0, 0, 0, 1e-9, 0.6, 0.9, 1, 1], count)
        upper = totals * random.choice([1, 1, 1.1, 1.6], count)
        upper[(random.random(count) < 0.5) & (lower > 0)] = np.inf
        store = sparse.csr_array if random.random() < 0.3 else np.array
        found.append(LinearConstraint(store(matrix), np.where(lower > 0, lower, -np.inf), upper))
    return found


def ranked_values(case, maximal=False, **limits):
    """The value of every feasible set, best first."""
    if case.exact_size:
        if limits["k"] is None:
            return []
        limits = {**limits, "at_least": max(limits["k"], limits.get("at_least", 0))}
    values = [case.value(list(chosen)) for chosen in naive.feasible_sets(case.n, maximal=maximal, **limits)]
    return sorted(filter(math.isfinite, values), reverse=case.sign > 0)


def assert_sound(case, result, best, tolerance=1e-9, **limits):
    """What holds however the run ended: feasible sets, true values, true bounds, and no false "optimal"."""
    feasible, slack = set(naive.feasible_sets(case.n, **limits)), tolerance * abs(best)
    for one in (result, *result.solutions, *result.incumbents):
        assert one.selected in feasible
        assert one.value == pytest.approx(case.value(list(one.selected)), rel=1e-11, abs=1e-14 * abs(best))
    for _, _, bound in (*result.history, (0, 0, result.bound)):
        assert case.sign * (bound - best) >= -slack
    if result.status == "optimal":
        assert abs(result.value - best) <= slack
        assert (result.bound, result.gap) == (result.value, 0)


def assert_within_rounding(case, result, values, **limits):
    """Where terms cancel, "optimal" may not be claimed, but all is still right to the last digits of the terms."""
    assert {one.selected for one in result.solutions} <= set(naive.feasible_sets(case.n, **limits))
    found = [one.value for one in result.solutions]
    assert found == pytest.approx(values, rel=1e-9, abs=1e-13 * case.terms)
    # The twin's own sum is rounded too.
    assert -1e-15 * case.terms <= result.bound - values[0] <= 1e-9 * abs(values[0]) + 1e-12 * case.terms


def assert_solves(case, method, limits, top=1, tolerance=1e-9, **options):
    """`solve` agrees with brute force: on the `top` best sets, or on there being none."""
    values = ranked_values(case, **limits)
    if not values:
        with pytest.raises(fast.InputError):
            fast.solve(case.f, method=method, top=top, **limits, **options)
        return None
    result = fast.solve(case.f, method=method, top=top, **limits, **options)
    if result.status == "within_gap" and min(map(abs, values[:top])) < 1e-4 * case.terms:
        assert_within_rounding(case, result, values[:top], **limits)
        return result
    assert result.status == "optimal"
    assert_sound(case, result, values[0], tolerance, **limits)
    expected = [values[:top]]
    if case.monotone or (case.monotone is None and top > 1):
        maximal = ranked_values(case, maximal=True, **limits)[:top]
        # Whether such an f counts as non-decreasing is for its own tests to check.
        expected = [maximal] if case.monotone else [maximal, *expected]
    found = [one.value for one in result.solutions]
    assert len({one.selected for one in result.solutions}) == len(found)
    assert any(
        found == pytest.approx(wanted, rel=tolerance, abs=1e-14 * abs(values[0])) for wanted in expected
    )
    return result
