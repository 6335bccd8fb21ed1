"""The p-median problem, as facility location on negated distances."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.clients import require_representable
from asfm.objectives.inputs import Matrix, as_matrix, as_vector, as_weights, refuse
from asfm.objectives.nearest import BestOfChosen
from asfm.objectives.parts import Parts
from asfm.objectives.storage import SPARSE_BELOW, are_whole, dense_columns, masked, sparse_columns


class PMedian(BestOfChosen):
    """Minimises the total cost Σᵢ demand[i] · minⱼ∈S distance[i, j].

    A result's `value` is that cost. `f(S)` is the saving against choosing nothing, where a client costs `unserved`,
    or else its greatest distance, or, if some candidate cannot serve it, more than all other costs together.

    Args:
        distance: Clients by candidates, at least 0. NaN, inf or an absent sparse entry means that the candidate
            cannot serve the client; a stored 0 is a distance of 0.
        demand: One for each client, at least 0; by default 1.
        unserved: The distance charged to a client that nothing serves more cheaply: a number, or one for each
            client. Without it, or where it is inf, the client must be served.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _serves_at_floor = True

    def __init__(
        self,
        distance: Any,
        demand: Any = None,
        *,
        unserved: Any = None,
        labels: Iterable[Hashable] | None = None,
    ) -> None:
        matrix, self.labels = as_matrix(distance, "distance", labels)
        refuse(matrix, "distance", lambda x: x < 0, "it must be at least 0", self.labels)
        m, n = matrix.shape
        weights = as_weights(demand, "demand", m, like=distance)
        charge = _charges(unserved, m, distance)
        matrix, nearest, farthest, reachable = _survey(matrix)
        required = charge == math.inf
        if (required & (reachable == 0)).any():
            row = np.argmax(required & (reachable == 0))
            raise InputError(f"no candidate can serve the client in row {row} of distance; give `unserved`")
        worst = np.where(required, farthest, charge)
        nearest = np.minimum(nearest, worst)
        exact = require_representable(weights, worst, "distance") < 2**48

        # Each client's least cost is taken out, so that a large constant costs no precision.
        least_cost, lowest = float((weights * nearest).sum()), -math.inf
        floor = nearest - worst
        at_risk = required & (reachable < n)
        idle = at_risk & (weights == 0)
        if at_risk.any():
            # Leaving out one such client then costs more than any way of serving them all.
            penalty = -2 * float(weights @ floor) or 1.0
            weights[idle] = 1.0
            floor[at_risk] = -penalty / weights[at_risk]
            lowest = -0.75 * penalty
        if sparse.issparse(matrix):
            matrix.data = np.where(idle[matrix.indices], 0.0, nearest[matrix.indices] - matrix.data)
            columns = sparse_columns(matrix)
            exact = exact and are_whole(columns.values)
        else:
            columns = dense_columns(matrix, nearest)
            values = np.negative(columns.values, out=columns.values).reshape(n, m)
            if reachable.min() < n:
                absent = ~np.isfinite(values)
                values[absent | idle] = 0.0
                exact = exact and are_whole(columns.values)
                np.copyto(values, 2 * floor - 1, where=absent)
            else:
                exact = exact and are_whole(columns.values)
        shift, unit = -float((weights * floor).sum()), float(exact and are_whole(weights, floor[~at_risk]))
        self._hold(
            columns,
            weights,
            floor,
            shift,
            unit,
            least_cost=least_cost,
            least_size=int(required.any()),
            lowest=lowest,
        )

    def _parts(self) -> Parts:
        parts, own = super()._parts(), self._definition
        scores = parts.scores._replace(lowest=own["lowest"], cost=own["least_cost"])
        return parts._replace(scores=scores, shape=parts.shape._replace(least_size=own["least_size"]))

    def _utility(self, members: Ints) -> float:
        return float(self._weights @ (self._best(members) - self._floor))


def _charges(unserved: Any, m: int, distance: Any) -> Floats:
    if unserved is None:
        return np.full(m, math.inf)
    one = isinstance(unserved, str) or not isinstance(unserved, Iterable) or getattr(unserved, "ndim", 1) == 0
    charge = as_vector([unserved] * m if one else unserved, "unserved", m, "row", distance)
    refuse(charge, "unserved", lambda x: ~(x >= 0), "it must be at least 0")
    return charge


def _survey(matrix: Matrix) -> tuple[Matrix, Floats, Floats, Ints]:
    """The matrix, sparse if few entries are finite; and each row's least and greatest of those, and their number."""
    m = matrix.shape[0]
    finite = np.isfinite(matrix.data if sparse.issparse(matrix) else matrix)
    if not sparse.issparse(matrix) and np.count_nonzero(finite) >= SPARSE_BELOW * matrix.size:
        matrix, where = matrix.astype(np.float64, copy=False), True if finite.all() else finite
        nearest = matrix.min(axis=1, where=where, initial=math.inf)
        return matrix, nearest, matrix.max(axis=1, where=where, initial=0), np.count_nonzero(finite, axis=1)
    matrix, nearest, farthest = masked(matrix, finite), np.full(m, math.inf), np.zeros(m)
    np.minimum.at(nearest, matrix.indices, matrix.data)
    np.maximum.at(farthest, matrix.indices, matrix.data)
    return matrix, nearest, farthest, np.bincount(matrix.indices, minlength=m)
