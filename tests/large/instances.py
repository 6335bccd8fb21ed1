"""Random large problems with known answers.

To add a kind, write a function that returns a `Case`, and list it in `KINDS`. It is given a random generator, about
how many sites to make, and how many of the best sets are wanted, which it may ignore. `Map` draws the structure that
the references need, and `best_of` adds k, a budget or other constraints.
"""

import bisect
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist

from asfm import fast
from tests.large import references
from tests.large.references import Block


class Case(NamedTuple):
    solve: Callable  # takes the options of `solve`
    values: np.ndarray  # of the best sets, in order
    value_of: Callable  # a set's value by the definition; it asserts that the set is feasible
    sign: int = 1  # 1 if the value is a cost, and -1 if it is to be large


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def numbers(random):
    """A way to draw positive numbers: spread out, whole, or nearly tied."""
    noise = pick(random, 1e-4, 1e-7, 1e-10)
    return pick(
        random,
        lambda shape: 1 + 9 * random.random(shape),
        lambda shape: 1 + 9 * random.random(shape),
        lambda shape: 1.0 * random.integers(1, 10, shape),
        lambda shape: random.integers(1, 4, shape) + noise * random.random(shape),
    )


class Map:
    """Towns that share no site, or a band along which each client reaches a few neighbouring sites."""

    def __init__(self, random, n, bands=0.3):
        self.random, is_band = random, random.random() < bands
        width = int(random.integers(5, 7) if is_band else random.integers(8, 12))
        self.n = n if is_band else n - n % width
        self.firsts = np.arange(0, self.n - width + 1, 1 if is_band else width)
        self.reference = references.banded if is_band else references.separable
        self.shape = (
            len(self.firsts),
            3 if is_band else 3 * width,
            width,
        )  # blocks, their clients, their sites
        self.reached = random.random(self.shape).argsort(axis=2) < pick(random, 3, 3, 4)
        self.groups, self.surcharges = [() for _ in self.firsts], [None for _ in self.firsts]

    def weights(self):
        """For each client: equal, whole, or of mixed magnitudes; and at any scale."""
        random, shape = self.random, self.shape[:2]
        heavy = np.where(random.random(shape) < 0.01, pick(random, 1e3, 1e6, 1e9), 1.0)
        weights = pick(random, np.ones(shape), np.ones(shape), 1.0 * random.integers(1, 5, shape), heavy)
        return weights * pick(random, 1, 1, 1, 1e-9, 1e7)

    def matrix(self, entries, absent=None):
        """Clients by sites. It is sparse unless there is a value for the pairs that are absent."""
        block, client, site = self.reached.nonzero()
        at = block * self.shape[1] + client, self.firsts[block] + site
        shape = self.shape[0] * self.shape[1], self.n
        if absent is None:
            return sparse.coo_array((entries[self.reached], at), shape)
        dense = np.full(shape, absent)
        dense[at] = entries[self.reached]
        return dense

    def constrain(self):
        """Draw limits that some set which reaches every client meets. Returns them as options."""
        random, width = self.random, self.shape[2]
        planted = random.random(self.n) < 0.2
        for first, reached in zip(self.firsts, self.reached, strict=True):
            for sites in reached:
                if not planted[first : first + width][sites].any():
                    planted[first + random.choice(np.flatnonzero(sites))] = True
        options = {"groups": [], "include": [], "exclude": []}
        if is_weighted := random.random() < 0.5:
            options["linear"] = []
        for block in random.integers(len(self.firsts), size=pick(random, 3, 10, 30)):
            own = random.permutation(width)[: pick(random, 1, 3, 4)]
            sites = (self.firsts[block] + own).tolist()
            amounts = random.integers(1, 7 if is_weighted and len(own) > 1 else 2, len(own))
            count = int(planted[sites] @ amounts)
            least = count if len(own) == 1 else pick(random, 0, count)
            most = np.inf if amounts.max() > 1 and least and random.random() < 0.5 else count
            self.groups[block] += ((own, amounts, least, most),)
            if amounts.max() > 1:
                row = sparse.csr_array((amounts, sites, [0, len(own)]), (1, self.n))
                options["linear"].append(scaled_row(random, row, least, most))
            elif len(own) > 1:
                options["groups"].append((sites, least, count))
            elif sites[0] not in options[name := "include" if count else "exclude"]:
                options[name] += sites
        return options

    def blocks(self, costs, cap):
        costs = np.where(self.reached, costs, np.inf)
        return [
            Block(*each) for each in zip(self.firsts, costs, cap, self.groups, self.surcharges, strict=True)
        ]


def scaled_row(random, row, least, most):
    """A linear constraint in units in which its whole coefficients may not be whole."""
    unit = pick(random, 1.0, 0.1, 1e9 / 7)
    return LinearConstraint(row * unit, least * unit, most * unit)


def cost_of(blocks, opening, selected):
    is_open, total = np.isin(np.arange(len(opening)), selected), opening[list(selected)].sum()
    for first, costs, cap, groups, surcharges in blocks:
        own = is_open[first : first + costs.shape[1]]
        assert all(least <= own[sites] @ amounts <= most for sites, amounts, least, most in groups)
        total += np.minimum(costs[:, own].min(axis=1, initial=np.inf), cap).sum()
        total += 0 if surcharges is None else surcharges[own @ 2 ** np.arange(len(own))]
    return total


def best_of(area, f, costs, cap, top, opening=None, sign=1, is_tight=False):
    """The case of solving f under k or a budget, which is often the least that reaches every client."""
    random, is_monotone = area.random, opening is None
    opening = np.zeros(area.n) if is_monotone else opening
    limits = area.constrain() if top == 1 and random.random() < 0.3 else {}
    has_budget = top == 1 and random.random() < 0.16
    uses = random.integers(1, 4, area.n) if has_budget else np.ones(area.n, np.int64)
    blocks = area.blocks(costs, cap)
    table = area.reference(blocks, opening, uses, top)
    covers = area.reference(area.blocks(0 * costs, np.full_like(cap, np.inf)), 0 * opening, uses, 1)
    tight, fewest = (int(np.isfinite(each[:, 0]).argmax()) for each in (covers, table))
    most = max(
        fewest,
        1,
        pick(random, tight, tight, tight, tight - 1, tight + 1, int(tight * random.uniform(0.3, 1.5))),
    )
    most = max(fewest, tight) if is_tight else most
    least = 0
    if (
        has_budget and random.random() < 0.4
    ):  # the same total as a linear constraint, often with a lower limit
        most = min(most, len(table) - 1)
        least = pick(random, 0, most, max(most - 2, 0)) if np.isfinite(table[most, 0]) else 0
        limits["linear"] = [*limits.get("linear", []), scaled_row(random, uses, least, most)]
    elif has_budget:
        limits |= {"costs": uses, "budget": most}
    elif is_monotone or random.random() < 0.5:
        limits["k"] = most
    else:
        most = area.n

    def value_of(selected):
        assert least <= uses[list(selected)].sum() <= most
        return sign * cost_of(blocks, opening, selected)

    # Of a non-decreasing f, only full sets are ranked.
    values = np.sort(table[most if is_monotone and top > 1 else least : most + 1], axis=None)[:top]
    return Case(partial(fast.solve, f, top=top, **limits), sign * values[np.isfinite(values)], value_of, sign)


def p_median(random, n, top, has_opening=False):
    area, draw = Map(random, n), numbers(random)
    distances, demand = draw(area.shape), area.weights()
    unserved = pick(random, 5.0, 12.0, 1e6, 1e10, 1e12, 1e14, 1e14, 1e15, np.inf)
    opening = draw(area.n) * demand.min() * pick(random, 1, 3) if has_opening else None
    if has_opening and random.random() < 0.3:
        opening[random.random(area.n) < 0.1] *= pick(random, 1e4, 1e8)
    matrix = area.matrix(distances, pick(random, None, None, None, unserved))
    f = fast.PMedian(matrix, demand.ravel(), unserved=unserved, opening=opening)
    return best_of(area, f, distances * demand[..., None], unserved * demand, top, opening)


def tight_p_median(random, n, top):
    """Just enough sites, and a huge cost for a client left out. The first sets are then far worse than the best."""
    area, unserved = Map(random, n, bands=0.1), pick(random, 1e12, 1e14, 1e15, 1e17)
    distances = 1 + 9 * random.random(area.shape)
    f = fast.PMedian(area.matrix(distances), unserved=unserved)
    return best_of(area, f, distances, np.full(area.shape[:2], unserved), top, is_tight=True)


def facility_location(random, n, top):
    area = Map(random, n)
    benefits, weights = numbers(random)(area.shape) + pick(random, 0, 0, 1e3, 1e8), area.weights()
    matrix, each = area.matrix(benefits, pick(random, None, None, 0.0)), weights.ravel()
    f = fast.FacilityLocation(matrix, each)
    if area.n % 2:  # the same function, as a sum over two groups of clients
        rows, half = sparse.csr_array(matrix), len(each) // 2
        f = fast.FacilityLocation(rows[:half], each[:half])
        f += 4 * fast.FacilityLocation(rows[half:].toarray(), each[half:] / 4)
    return best_of(area, f, -benefits * weights[..., None], 0 * weights, top, sign=-1)


def coverage(random, n, top):
    area = Map(random, n)
    ones, weights = np.ones(area.shape), area.weights() * numbers(random)(area.shape[:2])
    f = fast.Coverage(area.matrix(ones), weights.ravel())
    return best_of(area, f, -ones * weights[..., None], 0 * weights, top, sign=-1)


def gradual_cover(random, n, top):
    """A client's best chance plus its chance of being reached at all. Some sites have one or two copies."""
    area, share = Map(random, n, bands=0), pick(random, 0.2, 0.8)
    originals = np.maximum(np.arange(area.shape[2]) - pick(random, 2, 3), 0)
    originals[-1] = originals[-2]
    area.reached = area.reached[..., originals]
    area.reached[..., 0] |= ~area.reached.any(axis=2)
    area.reached[..., originals == 0] = area.reached[..., :1]
    q, weights = (
        (numbers(random)(area.shape) / 10)[..., originals],
        area.weights() * (random.random(area.shape[:2]) < 0.9),
    )
    for town, own in enumerate(q * area.reached):
        missed = np.where(references.subsets(area.shape[2])[:, None], 1 - own, 1).prod(axis=2)
        area.surcharges[town] = (share - 1) * (1 - missed) @ weights[town]
    matrix = area.matrix(q)
    f = share * fast.FacilityLocation(matrix, weights.ravel()) + (1 - share) * fast.Influence(
        matrix, weights.ravel()
    )
    return best_of(area, f, -share * q * weights[..., None], 0 * weights, top, sign=-1)


def worst_region(random, n, top):
    """Each scenario has the demand of some towns alone. So the best set gives each next site to the dearest region."""
    area, count = Map(random, n, bands=0), pick(random, 2, 3)
    distances, demand, free = numbers(random)(area.shape), area.weights(), np.zeros(area.n)
    limits = area.constrain() if random.random() < 0.3 else {}
    blocks, region = area.blocks(distances * demand[..., None], 12 * demand), np.arange(len(demand)) % count
    matrix, regions = area.matrix(distances), [blocks[one::count] for one in range(count)]
    f = fast.WorstCase(
        fast.PMedian(matrix, (demand * (region == one)[:, None]).ravel(), unserved=12) for one in range(count)
    )
    tables = [references.separable(own, free, np.ones(area.n, np.int64), 1)[:, 0] for own in regions]
    tables = np.minimum.accumulate(tables, axis=1)
    sizes = np.isfinite(tables).argmax(axis=1)
    for _ in range(random.integers(1, area.n // 3)):
        sizes[tables[range(count), sizes].argmax()] += 1

    def value_of(selected):
        assert len(selected) <= sizes.sum()
        return max(cost_of(own, free, selected) for own in regions)

    def solve(method="auto", **options):  # it has no compact model
        return fast.solve(f, int(sizes.sum()), method=method.replace("mip", "search"), **limits, **options)

    return Case(solve, tables[range(count), sizes].max(keepdims=True), value_of)


def crowded_coverage(random, n, top):
    """Coverage from points, with eight clients at nearly each place. They are merged as it is built."""
    area = Map(random, n, bands=0)
    towns, count, width = area.shape
    places, sites = (
        random.random((towns, size, 2)) + 9 * np.arange(towns)[:, None, None] for size in (count, width)
    )
    distances = np.linalg.norm(places[:, :, None] - sites[:, None], axis=3)
    reach = distances.min(axis=2).max() * 1.001
    area.reached, weights = distances <= reach, area.weights()
    clients = places.reshape(-1, 2) + 0.5 * np.abs(distances - reach).min() * random.random(
        (8, towns * count, 2)
    )
    f = fast.Coverage.from_points(
        clients.reshape(-1, 2), sites.reshape(-1, 2), reach, np.tile(weights.ravel() / 8, 8)
    )
    return best_of(area, f, -np.ones(area.shape) * weights[..., None], 0 * weights, top, sign=-1)


def repeated_clients(random, n, top):
    """A p-median problem in which each client's demand is split among several rows."""
    area, unserved = Map(random, n), pick(random, 5.0, 1e10, np.inf)
    distances, demand = numbers(random)(area.shape), area.weights()
    rows = random.permutation(8 * demand.size) % demand.size
    f = fast.PMedian(area.matrix(distances).tocsr()[rows], demand.ravel()[rows] / 8, unserved=unserved)
    return best_of(area, f, distances * demand[..., None], unserved * demand, top)


def points_on_a_line(random, n, top):
    """Only the best set is asked for. Its lists start short, and must grow where demand is low."""
    n, k = n + 200, int(random.integers(20, 60))
    places = np.cumsum(np.ceil(random.pareto(pick(random, 1.0, 3.0), n).clip(max=1e5) * 10)).astype(np.int64)
    demand, scale = random.integers(1, pick(random, 2, 100), n), pick(random, 1.0, 2.0**-20)
    demand[: n // 3] *= pick(random, 1, 1000, 1000)
    f = fast.PMedian.from_points(scale * places[:, None], demand=demand, metric="manhattan")

    def value_of(selected):
        assert len(selected) <= k
        return scale * (demand @ np.abs(places[:, None] - places[list(selected)]).min(axis=1))

    return Case(partial(fast.solve, f, k), scale * references.on_a_line(places, demand, k)[k], value_of)


def sparse_pairs(random, n, top):
    """A `Pairwise` whose pairs lie within towns of ten candidates. They all gain, so only full sets are ranked."""
    towns, k = min(n, 300) // 10, int(random.integers(6, 26))
    own = numbers(random)((towns, 10)) * pick(random, 0, 1)
    upper = np.triu(numbers(random)((towns, 10, 10)) * (random.random((towns, 10, 10)) < 0.6), 1)
    bits, best = references.subsets(10), np.full((k + 11, top), -np.inf)
    best[0, 0] = 0.0
    for gains, pairs in zip(own, upper, strict=True):
        totals, before = bits @ gains + (bits @ pairs * bits).sum(axis=1), best.copy()
        for size in range(1, 11):
            for total in np.sort(totals[bits.sum(axis=1) == size])[-top:]:
                best[size:] = -np.sort(-np.hstack([best[size:], before[:-size] + total]))[:, :top]
    r = sparse.block_diag(upper, format="csr")

    def value_of(selected):
        assert len(selected) <= k
        return own.ravel()[list(selected)].sum() + r[list(selected)][:, list(selected)].sum()

    return Case(partial(fast.solve, fast.Pairwise(own.ravel(), r + r.T), k, top=top), best[k], value_of, -1)


def slow_oracle(random, n, top):
    """Facility location in two towns, behind a function that is said to be slow."""
    area, k = Map(random, 23, bands=0), int(random.integers(5, 8))
    benefits = numbers(random)(area.shape)
    matrix, blocks = area.matrix(benefits, 0.0), area.blocks(-benefits, np.zeros(area.shape[:2]))
    best = -area.reference(blocks, np.zeros(area.n), np.ones(area.n, np.int64), top)[k]

    def value_of(selected):
        return matrix[:, list(selected)].max(axis=1, initial=0).sum()

    def solve(method="auto", **options):
        f = fast.Oracle(value_of, area.n, gamma=pick(random, 1.0, 0.9), call_seconds=1)
        return fast.solve(f, k, top=top, method=method.replace("mip", "auto"), **options)

    return Case(solve, best, value_of, -1)


def set_cover(random, n, top):
    area = Map(random, n)
    prices = pick(random, np.ones(area.n), numbers(random)(area.n)) * pick(random, 1, 1, 1e-9, 1e7)
    prices[random.random(area.n) < pick(random, 0, 0, 0.1)] *= pick(random, 1e4, 1e8)
    limits = area.constrain() if random.random() < 0.3 else {}
    blocks = area.blocks(np.zeros(area.shape), np.full(area.shape[:2], np.inf))
    least = area.reference(blocks, prices, np.ones(area.n, np.int64), 1).min()
    solve = partial(
        fast.solve_target, fast.Coverage(area.matrix(np.ones(area.shape))), costs=prices, **limits
    )
    return Case(solve, np.array([least]), partial(cost_of, blocks, prices))


def capped_targets(random, n, top):
    """The cheapest sets that meet every cap in some towns. With amounts and caps of 1, that is a set cover."""
    area, most = Map(random, n if top == 1 else min(n, 50), bands=0), pick(random, 1, 1, 5, 10**6)
    amounts = random.integers(1, most + 1, area.shape) * area.reached
    caps = np.ceil(pick(random, 0.2, 0.4) * amounts.sum(axis=2))
    prices = pick(random, np.ones(area.n), numbers(random)(area.n)) * pick(random, 1, 1, 1e-9, 1e7)
    matrix, unit = area.matrix(amounts).tocsr(), pick(random, 1, 0.1, 1e-9)

    def value_of(selected):
        assert (matrix[:, list(selected)].sum(axis=1) >= caps.ravel()).all()
        return prices[list(selected)].sum()

    solve = partial(
        fast.solve_target, fast.Concave(unit * matrix, cap=unit * caps.ravel()), costs=prices, top=top
    )
    return Case(solve, references.minimal_covers(zip(amounts, caps, strict=True), prices, top), value_of)


def p_median_target(random, n, top):
    """The fewest sites whose cost is within a target that lies just above or below the best of some size."""
    area, unserved = Map(random, n), pick(random, 12.0, 1e14)
    distances, free = numbers(random)(area.shape), np.zeros(area.n)
    blocks = area.blocks(distances, np.full(area.shape[:2], unserved))
    best = area.reference(blocks, free, np.ones(area.n, np.int64), 1)[:, 0]
    size = int((best < 1e13).argmax()) if unserved > 1e13 else area.n // 3
    target = best[size] * (1 + pick(random, 1e-8, -1e-8, 1e-4))

    def value_of(selected):
        assert cost_of(blocks, free, selected) <= target * (1 + 1e-12)
        return len(selected)

    solve = partial(fast.solve_target, fast.PMedian(area.matrix(distances), unserved=unserved), target)
    return Case(solve, np.array([(best <= target).argmax()]), value_of)


def coverage_target(random, n, top):
    """The cheapest set that covers nearly as much as any can under further limits, or a hair more or less."""
    area = Map(random, n)
    ones, weights, limits = np.ones(area.shape), numbers(random)(area.shape[:2]), area.constrain()
    blocks, free = area.blocks(-ones * weights[..., None], 0 * weights), np.zeros(area.n)
    prices = random.integers(1, pick(random, 2, 5), area.n)
    best = -area.reference(blocks, free, prices, 1)[:, 0]
    enough = best >= random.uniform(0.7, 0.95) * best.max()
    target = min(best[enough.argmax()] * (1 + pick(random, 1e-8, -1e-8, 1e-4)), best.max() * (1 - 1e-8))

    def value_of(selected):
        assert -cost_of(blocks, free, selected) >= target * (1 - 1e-12)
        return prices[list(selected)].sum()

    f = fast.Coverage(area.matrix(ones), weights.ravel())
    solve = partial(fast.solve_target, f, target, costs=prices, **limits)
    return Case(solve, np.array([(best >= target).argmax()]), value_of)


def threshold_solver(f, **limits):
    """These objectives have no method "mip", so "auto" stands in."""
    return lambda method="auto", **options: fast.solve(f, **limits, **options)


def p_center(random, n, top):
    """The least radius at which the reference's smallest cover fits. Some clients have weight 0."""
    area = Map(random, n)
    distances, weights = numbers(random)(area.shape), area.weights() * (random.random(area.shape[:2]) < 0.9)
    limits = area.constrain() if random.random() < 0.3 else {}
    has_budget, lengths = random.random() < 0.2, distances * weights[..., None]
    uses, never = random.integers(1, 4 if has_budget else 2, area.n), np.full(area.shape[:2], np.inf)

    def least_use(radius):
        blocks = area.blocks(np.where(lengths <= radius, 0.0, np.inf), never)
        return area.reference(blocks, 1.0 * uses, np.ones(area.n, np.int64), 1).min()

    most = min(int(least_use(np.inf) * random.uniform(1, 1.4)), area.n)
    radii = np.unique(lengths[area.reached])
    best = radii[bisect.bisect_left(radii, True, key=lambda radius: least_use(radius) <= most)]

    def value_of(selected):
        assert uses[list(selected)].sum() <= most
        cost_of(area.blocks(0 * lengths, never), 0.0 * uses, selected)  # which checks the groups
        return area.matrix(lengths, np.inf)[:, list(selected)].min(axis=1).max()

    f = fast.PCenter(area.matrix(distances, pick(random, None, np.inf)), weights.ravel())
    limits |= {"costs": uses, "budget": most} if has_budget else {"k": most}
    return Case(threshold_solver(f, **limits), np.array([best]), value_of)


def p_center_on_points(random, n, top):
    """Towns that are far apart. Each one's best radii fall with its size, so the k - towns largest can be avoided."""
    width = int(random.integers(9, 13))
    towns, shape = n // width, (n // width, 3 * width, 2)
    places = pick(random, random.random(shape), random.integers(0, 9, shape) / 8)
    places += 9 * np.column_stack(divmod(np.arange(towns), 4))[:, None]
    sites, sizes = places[:, :width].reshape(-1, 2), references.subsets(width).sum(axis=1)
    k, radii = int(towns * random.uniform(2, 5)), []
    for town in places:
        nearest = np.full((1, len(town)), np.inf)
        for column in cdist(town[:width], town):
            nearest = np.vstack([nearest, np.minimum(nearest, column)])
        radii.append([nearest.max(axis=1)[sizes == size].min() for size in range(1, width + 1)])
    best = max(np.sort(radii, axis=None)[::-1][k - towns], np.array(radii)[:, -1].max())

    def value_of(selected):
        assert len(selected) <= k
        return cdist(places.reshape(-1, 2), sites[list(selected)]).min(axis=1).max()

    f = fast.PCenter.from_points(places.reshape(-1, 2), sites)
    return Case(threshold_solver(f, k=k), np.array([best]), value_of)


def p_dispersion(random, n, top):
    """Towns of points on small grids, far from each other; or the table of towns with any distances."""
    width, metric = int(random.integers(9, 13)), pick(random, "euclidean", "sqeuclidean", "cityblock", None)
    towns = np.arange(n - n % width) // width
    if metric:
        points = random.integers(0, pick(random, 5, 1000), (len(towns), 3)) + 4000.0 * towns[:, None]
        table = cdist(points, points, metric)
        f = fast.PDispersion.from_points(points, metric=metric.replace("cityblock", "manhattan"))
    else:
        table = np.triu(np.where(towns[:, None] == towns, numbers(random)((len(towns),) * 2), 99.0), 1)
        f = fast.PDispersion(table := table + table.T)
    k = int(len(towns) * random.uniform(0.15, 0.5))

    def value_of(selected):
        assert len(selected) == k
        return table[np.ix_(selected, selected)][np.triu_indices(k, 1)].min()

    blocks = [table[at : at + width, at : at + width] for at in range(0, len(towns), width)]
    return Case(threshold_solver(f, k=k), np.array([references.dispersed(blocks, k)]), value_of, -1)


# Each with how often it is drawn.
KINDS = {
    "p-median": (p_median, 6),
    "tight p-median": (tight_p_median, 6),
    "opening costs": (partial(p_median, has_opening=True), 3),
    "facility location": (facility_location, 2),
    "coverage": (coverage, 2),
    "gradual cover": (gradual_cover, 2),
    "worst region": (worst_region, 2),
    "crowded coverage": (crowded_coverage, 1),
    "repeated clients": (repeated_clients, 1),
    "points on a line": (points_on_a_line, 2),
    "sparse pairs": (sparse_pairs, 2),
    "slow oracle": (slow_oracle, 1),
    "set cover": (set_cover, 2),
    "capped targets": (capped_targets, 3),
    "p-median target": (p_median_target, 1),
    "coverage target": (coverage_target, 2),
    "p-centre": (p_center, 2),
    "p-centre on points": (p_center_on_points, 2),
    "p-dispersion": (p_dispersion, 2),
}
