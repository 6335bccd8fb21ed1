"""Random problems that cross family, size, storage, constraint, question and option, each fixed by a seed.

Clients and sites lie in the unit square. To add a family, write a function that returns its `Family`, and list it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from asfm import fast

SIZES = {
    "small": (150, 60),
    "medium": (500, 250),
    "large": (1500, 1200),
    "tall": (10_000, 60),
}  # clients, sites
CONSTRAINTS = ["k", "k", "budget", "quotas", "spacing", "fixed", "linear", "totals"]
QUESTIONS = ["few", "many", "many", "target"]
OPTIONS = ["none", "none", "none", "sorted", "gap", "threads", "executor", "top"]


class Model(NamedTuple):
    """f = `constant` + `gains` @ x on the unit cube, with `rows` @ x <= `limits`. The sites' variables come first."""

    gains: np.ndarray
    rows: sparse.sparray
    limits: np.ndarray
    integral: bool = False  # whether the other variables are binary too
    constant: float = 0.0
    sign: int = 1  # -1 if results state a cost


class Family(NamedTuple):
    forms: dict[str, Callable[[], fast.Objective]]  # equivalent ways to build it; the usual one first
    model: Callable[[], Model] | None = None
    has_targets: bool = True
    instead: tuple[
        tuple[str, str], ...
    ] = ()  # a size, question or option that it cannot take, and the stand-in


class Area:
    """The data of one case. Each client is within `radius` of about 4, 8 or 16 sites."""

    def __init__(self, seed, size, is_sorted):
        (self.m, self.n), random = SIZES[size], np.random.default_rng([seed, 1])
        self.radius = np.sqrt(random.choice([4, 8, 16]) / np.pi / self.n)
        clients, sites = random.random((self.m, 4)), random.random((self.n, 5))
        if is_sorted:
            clients, sites = clients[clients[:, 0].argsort()], sites[sites[:, 0].argsort()]
        self.clients, self.weights = clients[:, :2], np.ceil(100 * clients[:, 2])
        self.sites, self.costs, self.loads = (
            sites[:, :2],
            np.ceil(5 + 10 * sites[:, 2]),
            np.ceil(9 * sites[:, 3]),
        )
        self.draws, self.random = sites[:, 4], random

    @cached_property
    def distances(self):
        return cdist(self.clients, self.sites)

    @cached_property
    def closeness(self):
        """From 1 at a site to 0 at the radius."""
        return sparse.csr_array(np.maximum(1 - self.distances / self.radius, 0))

    @cached_property
    def covers(self):
        return (self.closeness > 0) * 1.0


def stored(make, matrix):
    dense = matrix.toarray()
    return {"sparse": lambda: make(matrix), "dense": lambda: make(dense)}


def filling(amounts, weights, needs, integral=False):
    """A variable for each row: the share of its need that is met."""
    rows = sparse.hstack([-amounts, needs * sparse.eye_array(len(weights))])
    return Model(np.append(np.zeros(amounts.shape[1]), weights), rows, np.zeros(len(weights)), integral)


def assigning(benefits, weights, own):
    """A variable for each pair: whether the client uses the site."""
    pairs, (m, n) = benefits.tocoo(), benefits.shape
    each, ones = np.arange(pairs.nnz), np.ones(pairs.nnz)
    site = sparse.coo_array((ones, (each, pairs.col)), (pairs.nnz, n))
    client = sparse.coo_array((ones, (pairs.row, each)), (m, pairs.nnz))
    rows = sparse.block_array([[-site, sparse.eye_array(pairs.nnz)], [None, client]])
    return Model(np.append(own, weights[pairs.row] * pairs.data), rows, np.append(0 * ones, np.ones(m)))


def coverage(a):
    forms = stored(lambda covers: fast.Coverage(covers, a.weights), a.covers) | {
        "points": lambda: fast.Coverage.from_points(a.clients, a.sites, a.radius, a.weights),
        "as FacilityLocation": lambda: fast.FacilityLocation(a.covers, a.weights),
        "as Concave": lambda: fast.Concave(a.covers, a.weights, cap=1),
        "as Influence": lambda: fast.Influence(a.covers, a.weights),
    }
    return Family(forms, lambda: filling(a.covers, a.weights, 1))


def backup(a):
    forms = stored(lambda covers: fast.Coverage(covers, a.weights, times=2), a.covers)
    forms["points"] = lambda: fast.Coverage.from_points(a.clients, a.sites, a.radius, a.weights, times=2)
    return Family(forms, lambda: filling(a.covers, a.weights, 2, integral=True))


def capped(a):
    forms = stored(lambda amounts: fast.Concave(amounts, a.weights, cap=1), a.closeness)
    return Family(forms, lambda: filling(a.closeness, a.weights, 1))


def facility(a):
    forms, half = stored(lambda benefit: fast.FacilityLocation(benefit, a.weights), a.closeness), a.m // 2
    parts = slice(half), slice(half, None)
    forms["as a sum"] = lambda: sum(fast.FacilityLocation(a.closeness[at], a.weights[at]) for at in parts)
    return Family(forms, lambda: assigning(a.closeness, a.weights, np.zeros(a.n)))


def p_median(a, has_opening=False):
    opening = a.costs * a.radius * a.m / a.n * 8 * has_opening
    more = {"unserved": a.radius, "opening": opening if has_opening else None}
    near = sparse.csr_array(a.distances * (a.distances < a.radius))
    forms = {
        "sparse": lambda: fast.PMedian(near, a.weights, **more),
        "dense": lambda: fast.PMedian(a.distances, a.weights, **more),
        "points": lambda: fast.PMedian.from_points(a.clients, a.sites, a.weights, **more),
    }

    def model():
        savings = assigning(a.radius * a.closeness, a.weights, -opening)
        return savings._replace(constant=-a.radius * a.weights.sum(), sign=-1)

    return Family(forms, model, not has_opening)


def profit(a):
    """Facility location less a cost for each site."""
    own = -a.costs * a.m / a.n * 8
    forms = stored(lambda benefit: fast.FacilityLocation(benefit, a.weights) + fast.Modular(own), a.closeness)
    return Family(forms, lambda: assigning(a.closeness, a.weights, own), False)


def influence(a):
    return Family(stored(lambda q: fast.Influence(q, a.weights), a.closeness))


def square_root(a):
    return Family(stored(lambda amounts: fast.Concave(amounts, a.weights, shape="sqrt"), a.closeness))


def rivals(a):
    """Sites near each other share their revenue."""
    losses = -10 * np.maximum(1 - cdist(a.sites, a.sites) / a.radius, 0)
    pairs = sparse.triu(sparse.coo_array(losses), 1)

    def model():
        ends = sparse.coo_array(
            (np.ones(2 * pairs.nnz), (np.tile(np.arange(pairs.nnz), 2), np.ravel(pairs.coords))),
            (pairs.nnz, a.n),
        )
        rows = sparse.hstack([ends, -sparse.eye_array(pairs.nnz)])
        return Model(np.append(a.costs, pairs.data), rows, np.ones(pairs.nnz))

    return Family(stored(lambda r: fast.Pairwise(a.costs, r), pairs + pairs.T), model, False)


def diversity(a):
    forms = {
        "points": lambda: fast.Pairwise.from_points(a.sites),
        "dense": lambda: fast.Pairwise(np.zeros(a.n), cdist(a.sites, a.sites)),
    }
    return Family(forms, has_targets=False)


def quadratic(a):
    x, y = 2 * a.sites.T - 1
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])


def design(a):
    rows = quadratic(a)
    return Family(
        {"features": lambda: fast.LogDet.from_features(rows), "dense": lambda: fast.LogDet(rows @ rows.T)}
    )


def graph(a):
    """The densest subgraph of a random graph, which has 6 or 40 neighbours for each node."""
    density = min(a.random.choice([6, 40]) / a.n, 0.2)
    edges = sparse.csr_array(np.triu(a.random.random((a.n, a.n)) < density, 1) * 1.0)
    return Family(stored(lambda r: fast.Pairwise(np.zeros(a.n), r), edges + edges.T), has_targets=False)


def modular(a):
    values = 25 - a.costs - a.loads + 3 * a.random.random(a.n)
    forms = {
        "Modular": lambda: fast.Modular(values),
        "as FacilityLocation": lambda: fast.FacilityLocation(sparse.diags_array(values)),
        "as Concave": lambda: fast.Concave(values[None]),
    }
    return Family(forms, lambda: Model(values, sparse.csr_array((0, a.n)), np.empty(0)))


def worst_case(a):
    """Coverage under the worst of three sets of weights."""
    weights = [a.weights, 101 - a.weights, np.ceil(100 * a.clients[:, 0])]
    forms = stored(lambda covers: fast.WorstCase(fast.Coverage(covers, one) for one in weights), a.covers)
    forms["as Concave"] = lambda: fast.WorstCase(fast.Concave(a.covers, one, cap=1) for one in weights)

    def model():
        covered, most = filling(a.covers, a.weights, 1), a.weights.sum()
        scenarios = sparse.csr_array(np.hstack([np.zeros((3, a.n)), weights]))
        rows = sparse.block_array([[covered.rows, None], [-scenarios, np.full((3, 1), most)]])
        return Model(np.append(0 * covered.gains, most), rows, np.zeros(a.m + 3))

    return Family(forms, model)


def p_center(a):
    forms = {
        "points": lambda: fast.PCenter.from_points(a.clients, a.sites),
        "dense": lambda: fast.PCenter(a.distances),
    }
    return Family(forms, has_targets=False, instead=(("top", "executor"),))


def p_dispersion(a):
    forms = {
        "points": lambda: fast.PDispersion.from_points(a.sites),
        "dense": lambda: fast.PDispersion(cdist(a.sites, a.sites)),
    }
    return Family(forms, has_targets=False, instead=(("top", "executor"),))


def exact_design(a):
    """The I criterion does not depend on the basis of the columns."""
    rows = quadratic(a)
    forms = {
        "plain": lambda: fast.Design(rows, "I"),
        "another basis": lambda: fast.Design(rows.cumsum(axis=1) * 10.0 ** np.arange(6), "I"),
    }
    return Family(forms, has_targets=False)


def regression(a):
    """A row of weight 2 is that row twice."""
    X, counts = a.random.normal(size=(a.m, a.n)), 1 + (a.weights > 70)
    X += 0.5 * np.roll(X, 1, axis=1)
    y = X @ (a.draws < 10 / a.n) + 2 * a.random.normal(size=a.m)
    forms = {
        "weighted": lambda: fast.Regression(X, y, weights=counts),
        "repeated rows": lambda: fast.Regression(X.repeat(counts, axis=0), y.repeat(counts)),
    }
    return Family(forms, instead=(("large", "small"), ("medium", "tall")))


def oracle(a):
    benefits = np.ascontiguousarray(a.closeness.toarray().T * a.weights)

    def value(members):
        return benefits[members].max(axis=0, initial=0).sum()

    forms = {
        "one set a call": lambda: fast.Oracle(value, a.n, gamma=1.0),
        "batches": lambda: fast.Oracle(lambda sets: [*map(value, sets)], a.n, gamma=1.0, batch=True),
    }
    sizes = (("large", "small"), ("medium", "small"), ("tall", "small"))
    return Family(forms, instead=(*sizes, ("many", "few")))


FAMILIES = {
    "coverage": coverage,
    "backup": backup,
    "capped": capped,
    "facility": facility,
    "p-median": p_median,
    "opening costs": lambda a: p_median(a, has_opening=True),
    "profit": profit,
    "influence": influence,
    "square root": square_root,
    "rivals": rivals,
    "diversity": diversity,
    "design": design,
    "graph": graph,
    "modular": modular,
    "worst case": worst_case,
    "p-centre": p_center,
    "p-dispersion": p_dispersion,
    "exact design": exact_design,
    "regression": regression,
    "oracle": oracle,
}


def constraints(a, name, k):
    """The arguments of `solve`; and the same as rows on the sites, with their lower and upper limits."""
    arguments, rows = {}, []
    if name == "budget":
        arguments = {"costs": a.costs, "budget": 9 * k}
        rows.append((a.costs, 0, 9 * k))
    elif name == "linear":
        arguments = {"linear": LinearConstraint([a.costs, a.loads], ub=[9 * k, 4 * k])}
        rows += [(a.costs, 0, 9 * k), (a.loads, 0, 4 * k)]
    elif name == "totals":
        amounts, least = [a.costs, a.loads, a.draws], np.array([11, 5.5, 0.55]) * min(k, max(12, a.n // 10))
        arguments = {"linear": LinearConstraint(amounts, lb=least)}
        rows += zip(amounts, least, [np.inf] * 3, strict=True)
    elif name == "quotas":
        kinds = [np.flatnonzero((5 * a.draws).astype(int) == kind) for kind in range(5)]
        arguments = {"groups": [(members.tolist(), k // 6, 1 + k // 4) for members in kinds]}
    elif name == "spacing":
        pairs = KDTree(a.sites).query_pairs(0.9 / np.sqrt(a.n), output_type="ndarray")
        arguments = {"groups": [(pair, 0, 1) for pair in pairs.tolist()]}
    elif name == "fixed":
        order = a.draws.argsort().tolist()
        arguments = {"include": order[: k // 4], "exclude": order[-a.n // 10 :]}
    groups = [([j], 1, 1) for j in arguments.get("include", ())] + [(arguments.get("exclude", []), 0, 0)]
    for members, least, most in groups + arguments.get("groups", []):
        rows.append((np.isin(np.arange(a.n), members), least, most))
    return arguments, rows
