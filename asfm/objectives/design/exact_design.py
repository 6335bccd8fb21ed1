"""Exact D-, A- and I-optimal designs."""

import bisect
import functools
import math

import numpy as np
from scipy import linalg

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.bounds.concave import first_warm_start, new_concave_bound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import NO_EFFORT, Effort
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.design.exact_design import RunGains, new_moments, new_runs, state_width
from asfm.kernels.families.design.logdet import SignedGainBound
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.base import Objective
from asfm.objectives.design import shared
from asfm.objectives.design.elimination import accurate_product
from asfm.objectives.inputs.arrays import as_dense, as_matrix, require_within, row_labels
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, MatrixLike
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape

CRITERIA = ("D", "A", "I")
# Columns of length 1 are collinear if a singular value is at most this: over all rows, and over the chosen ones.
_COLLINEAR, _SINGULAR = 1e-10, 2e-14
# Chosen rows whose condition number is above this, after whitening, are whitened afresh to keep their score's digits.
_ILL_CONDITIONED = 100.0
# The exchange heuristic adds this to M's diagonal, so that it can climb out of a singular design.
_RIDGE = 1e-7


class Design(Objective):
    """An exact design of experiments: the k rows of a model matrix X that estimate a linear model best.

    With M = XᵀX over the chosen rows, the criteria are:

    - "D": log det M, to be maximised.
    - "A": the cost trace M⁻¹, the total variance of the coefficients.
    - "I": the cost mean xᵀM⁻¹x over all rows x, the mean variance of a prediction.

    There is no prior, so D and I choose the same rows whatever the units of the columns. A set whose M is singular
    is infeasible, and f is −∞ there. For A and I, f is minus the cost, and results state the cost.

    Args:
        rows: The model matrix: a row for each candidate run, and a column for each coefficient, the intercept's
            too. Repeat a row to allow that many runs of it.
        criterion: "D", "A" or "I".
        labels: The candidates' labels; by default a DataFrame's index, or else the positions.

    Raises:
        InputError: There are fewer rows than columns, or the columns are collinear.
    """

    def __init__(self, rows: MatrixLike, criterion: str = "D", *, labels: LabelsLike = None) -> None:
        checks.one_of(criterion, "criterion", CRITERIA)
        matrix, columns = as_matrix(rows := unwrapped(rows), "rows")
        require_within(matrix, "rows", -math.inf, math.inf, columns)
        matrix = np.array(as_dense(matrix), np.float64, order="C")
        n, d = matrix.shape
        self.labels = row_labels(rows, labels, n)
        if n < d:
            raise InputError(
                f"too few runs: a model of {d} columns needs at least {d}, but rows has only {n}"
            )
        balanced, exponents = _balanced(matrix)
        _require_independent(balanced, columns)
        if criterion == "A" and np.abs(exponents).max() > 300:
            raise InputError("a column of rows is too large or too small for the A criterion: scale it")
        self._define(rows=matrix, criterion=criterion)

    def __repr__(self) -> str:
        return f"Design(n={self.n}, criterion={self._criterion!r})"

    def _derive(self, rows: Floats, criterion: str) -> None:
        (self.n, d), (self._given, self._exponents) = rows.shape, _balanced(rows)
        self._criterion = criterion
        self._rows, self._loss, self._log_scale = self._whitened(self._given)
        data, is_trace = new_runs(self._rows, self._loss), criterion != "D"
        gain_work, push_work = 15.0 + d * (5 + 0.1 * d), 50.0 + d * (15 + d)
        if is_trace:
            gain_work, push_work = 2 * gain_work, push_work + 8 * d * d
        self._kernel = Kernel(data, state_width(data), gain_work, push_work, in_place=True)

    def _whitened(self, given: Floats) -> tuple[Floats, Floats, float]:
        """Some rows in a basis that makes their columns orthogonal, with entries of about 1.

        Also returns the L for which a cost is trace(Lᵀ M⁻¹ L) in that basis, and what the basis takes from log det M.
        """
        (count, d), (balanced, exponents) = given.shape, _balanced(given)
        basis = linalg.solve_triangular(_triangle(balanced), math.sqrt(count) * np.eye(d))
        loss = np.empty((0, d))
        if self._criterion == "A":
            loss = np.ldexp(basis.T, -exponents - self._exponents)
        elif self._criterion == "I":
            everywhere = accurate_product(np.ldexp(self._given, -exponents), basis)
            loss = _triangle(everywhere).T / math.sqrt(self.n)
        log_scale = 2 * math.fsum([*exponents * math.log(2), *-np.log(np.abs(basis.diagonal()))])
        return accurate_product(balanced, basis), np.ascontiguousarray(loss), log_scale

    @functools.cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        return shared.distinct_rows(self._given)

    def _parts(self) -> Parts:
        d, shift = len(self._exponents), self._log_scale + 2 * math.log(2) * int(self._exponents.sum())
        shape = Shape(
            lambda size: 0.0,
            self._ceiling,
            lambda size: False,
            least_size=d,
            exact_size=True,
            lacks=self._lacks,
            need=f"the need for at least {d} runs, one for each column",
            none_feasible="every feasible set of runs has collinear columns: allow more runs, or other ones",
        )
        warm_start = functools.partial(first_warm_start, self.n)
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score, shift) if self._criterion == "D" else Scores(self._score, cost=0.0),
            self._kernel,
            shape,
            bound=Bound(self._bounding_method, warm_start=warm_start, sweep_work=30.0 + 2 * d),
            presolve=self._presolved,
            twins=lambda: self._distinct[1],
            heuristics=shared.exchange(self._ratios, d),
        )

    def _bounding_method(self, gains: GainBound, size: int, effort: Effort) -> BoundingMethod:
        first, groups = self._distinct
        if effort != NO_EFFORT and self._criterion != "D":  # a trace's gains bound only the last row
            effort = effort._replace(shallow=min(effort.shallow, 1))
        moments = new_moments(self._rows[first], groups, self._loss)
        cheap = RunGains(SignedGainBound(self._kernel.gain_work))
        # A determinant's gains bound nothing until the set spans the columns.
        depth = max(size - self._rows.shape[1], 3) if self._criterion == "D" else size
        return new_concave_bound(cheap, moments, effort, self.n, cheap_ranks=False, cheap_depth=depth)

    def _presolved(
        self, limits: SideConstraints, chosen: Ints, candidates: Ints, one_will_do: bool
    ) -> tuple[Parts, Ints]:
        """No candidate is left if the chosen rows lack more directions than there are rows to add."""
        if len(self._exponents) - _rank(self._given[chosen], _SINGULAR) > limits.upper[0] - len(chosen):
            return self._parts(), candidates[:0]
        return self._parts(), candidates

    def _lacks(self, members: Ints) -> list[tuple[Bools, int]]:
        """Rank inequalities: a design needs d − r rows outside any subspace of rank r.

        The subspaces are the members' span, and hyperplanes around it that each leave out few columns.
        """
        given, d = self._given, len(self._exponents)
        null = linalg.null_space(given[members], _COLLINEAR)
        if not null.size:
            return []
        pivots = linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
        normals = null @ np.linalg.inv(null[pivots])
        normals[np.abs(normals) < _COLLINEAR] = 0.0
        outside = np.abs(given @ normals) > _COLLINEAR * (np.abs(given) @ np.abs(normals))
        groups = [outside.any(axis=1), *outside.T]
        return [(group, count) for group in groups if (count := d - _span(given[~group]))]

    def _score(self, members: Ints) -> float:
        d, loss, log_scale = len(self._exponents), self._loss, self._log_scale
        if len(members) < d:
            return -math.inf
        _, singular, directions = np.linalg.svd(self._rows[members], full_matrices=False)
        if not singular[0] < _ILL_CONDITIONED * singular[-1]:
            if _rank(self._given[members], _SINGULAR) < d:
                return -math.inf
            rows, loss, log_scale = self._whitened(self._given[members])
            _, singular, directions = np.linalg.svd(rows, full_matrices=False)
        if self._criterion == "D":
            return 2 * math.fsum(np.log(singular)) + (log_scale - self._log_scale)
        return -float(((directions @ loss / singular[:, None]) ** 2).sum())

    def _ceiling(self, allowed: Ints, size: int) -> float:
        """No design beats that of all allowed rows, nor the bounds of the relaxation at U = cI and Y = cL."""
        rows, d, best = self._rows[allowed], len(self._exponents), self._score(allowed)
        if size < d:
            return -math.inf
        if best == -math.inf:
            if _span(self._given[allowed]) < d:
                return -math.inf
            best = math.inf
        is_trace, scale = self._criterion != "D", float((self._loss**2).sum())
        squares = ((rows @ self._loss if is_trace else rows) ** 2).sum(axis=1)
        most = float(np.sort(squares)[-size:].sum()) * (1 + 1e-14 * d)
        best = min(best, -scale / most * scale if is_trace else d * math.log(most / d))
        return best + 1e-13 * abs(best)

    def _ratios(self, members: Ints, others: Ints) -> Floats:
        """By what factor each swap multiplies the determinant, or divides the cost."""
        ours, theirs = self._rows[members], self._rows[others]
        inverse = np.linalg.inv(ours.T @ ours + _RIDGE * np.eye(ours.shape[1]))
        leaving, joining = ours @ inverse, theirs @ inverse
        kept, grown = 1 - (leaving * ours).sum(axis=1)[:, None], 1 + (joining * theirs).sum(axis=1)
        across = leaving @ theirs.T
        growth = kept * grown + across**2
        if self._criterion == "D" or inverse.trace() > 0.5 / _RIDGE:  # a singular design must first gain rank
            return growth
        # Woodbury's formula for a change of rank two.
        lost, won = leaving @ self._loss, joining @ self._loss
        change = grown * (lost**2).sum(axis=1)[:, None] - kept * (won**2).sum(axis=1)
        change -= 2 * across * (lost @ won.T)
        cost = (inverse @ self._loss * self._loss).sum()
        return np.where(growth > 1e-6, cost / (cost + change / growth), 0.0)


def _balanced(matrix: Floats) -> tuple[Floats, Ints]:
    """Each column scaled exactly to a largest entry from 1/2 to 1, and the power of two that it was divided by."""
    exponents = np.frexp(np.abs(matrix).max(axis=0))[1].astype(np.int64)
    return np.ldexp(matrix, -exponents), exponents


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _unit_columns(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _rank(matrix: Floats, tolerance: float) -> int:
    return int(np.count_nonzero(np.linalg.svd(_unit_columns(matrix), compute_uv=False) > tolerance))


def _span(rows: Floats) -> int:
    """The most directions that a subset spans. A huge row may hide those of the others, so rows are scaled too."""
    return max(_rank(rows, _SINGULAR), _rank(_balanced(rows.T)[0].T, _SINGULAR))


def _require_independent(matrix: Floats, columns: Labels) -> None:
    """Name the first column that depends on earlier ones, and those."""
    if not (is_used := matrix.any(axis=0)).all():
        raise InputError(f"the column {columns[is_used.argmin()]!r} of rows is all 0: drop it")
    triangle, sizes = _triangle(_unit_columns(matrix)), range(len(columns) + 1)
    size = bisect.bisect_left(sizes, True, key=lambda size: _rank(triangle[:size, :size], _COLLINEAR) < size)
    if size in sizes:
        combination = np.linalg.svd(triangle[:size, :size])[2][-1]
        *others, last = (repr(columns[j]) for j in np.flatnonzero(np.abs(combination) > 100 * _COLLINEAR))
        raise InputError(
            f"the columns {', '.join(others)} and {last} of rows are collinear, so no design can tell their "
            "coefficients apart: drop one of them"
        )
