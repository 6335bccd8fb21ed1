"""Random problems for the local searches on covers, and what holds after each of their calls."""

import numpy as np
from scipy import sparse

from asfm import fast
from asfm.kernels.families.coverage.solution import Clients
from asfm.objectives.base import parts_of
from asfm.objectives.common.storage import sparse_columns, transposed
from asfm.solvers.run.constraints import constrain
from tests.cases import any_constraints


def make_problem(n, seed):
    """The matrix, the clients and the constraints; None if no set meets those."""
    random = np.random.default_rng(seed)
    covers, weights = random.random((20, n)) < 0.3, random.integers(0, 5, 20) * 1.0
    columns, times = sparse_columns(sparse.csc_array(covers * 1.0)), random.integers(1, 2 + seed % 3, 20)
    try:
        constraints = constrain(parts_of(fast.Coverage(covers)), **any_constraints(n, seed))
    except fast.InputError:
        return None
    return (
        covers,
        Clients(columns, transposed(columns, weights, pattern=True)[0], weights, times),
        constraints,
    )


def walked(current, call, covers, clients, constraints):
    """The set after each of several calls. It is feasible, and each that is handed in loses less than the last."""
    random, least = np.random.default_rng(0), np.inf

    def lost(members):
        return clients.weights @ (covers[:, members].sum(axis=1) < clients.times)

    for _ in range(8):
        current.prepare(random, np.inf)
        call()
        members, best = current.order[: current.tally["size"][0]], current.collect()
        assert constraints.allows(members)
        assert current.tally["lost"][0] == lost(members)
        assert current.order[current.place].tolist() == [*range(len(current.place))]
        if best is not None:
            assert constraints.allows(best)
            assert lost(best) < least or lost(best) == 0
            least = lost(best)
        yield members
