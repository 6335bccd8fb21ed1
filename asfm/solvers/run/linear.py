"""The argument `linear`: SciPy's `LinearConstraint`s, as checked and well-scaled constraint rows."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm.errors import InputError, infeasible
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.inputs.arrays import as_matrix, as_vector, refuse, require_within
from asfm.objectives.inputs.types import Labels, Matrix
from asfm.solvers.run.feasibility import ROUNDING, ConstraintRow

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

Linear: TypeAlias = "LinearConstraint | Iterable[LinearConstraint] | None"

# A lower limit below this share of the upper one gets a row of its own, so that each row has one scale.
_ONE_SCALE = 1e-6
# An amount below this share of its row's limit is far inside the rounding allowance, and could make a price overflow.
_NEGLIGIBLE = 1e-24


def linear_rows(linear: object, labels: Labels) -> list[ConstraintRow]:
    """Rows that allow the same sets. Limits that every set meets give no row."""
    from scipy.optimize import LinearConstraint  # slow to import, and seldom needed

    named: dict[str, object] = {"linear": linear}
    if isinstance(linear, Iterable):
        named = {f"linear[{at}]": one for at, one in enumerate(linear)}
    rows: list[ConstraintRow] = []
    for name, one in named.items():
        if not isinstance(one, LinearConstraint):
            raise InputError(f"{name} must be a scipy.optimize.LinearConstraint(A, lb, ub), not {one!r:.80}")
        matrix = _coefficients(one.A, name, labels)
        count, start = matrix.shape[0], matrix.indptr
        lows, highs = _limits(one.lb, f"{name}.lb", count), _limits(one.ub, f"{name}.ub", count)
        for at, (lower, upper) in enumerate(zip(lows, highs, strict=True)):
            own = slice(start[at], start[at + 1])
            wording = _wording(name if count == 1 else f"row {at} of {name}", lower, upper)
            rows += _split(wording, matrix.indices[own].astype(np.int64), matrix.data[own], lower, upper)
    return [row for row in rows if row.lower > 0 or row.amounts.sum() > row.upper]


def _coefficients(given: Matrix, name: str, labels: Labels) -> sparse.csr_array:
    if np.shape(given) == (0, len(labels)):
        return sparse.csr_array((0, len(labels)))
    matrix = as_matrix(given, f"{name}.A")[0]
    if matrix.shape[1] != len(labels):
        raise InputError(
            f"{name}.A must have a column for each candidate ({len(labels)}), but has shape {matrix.shape}"
        )
    rule = "coefficients must be at least 0, because the bounds rely on a total never falling as a set grows"
    refuse(matrix, f"{name}.A", lambda entries: entries < 0, rule, labels)
    require_within(matrix, f"{name}.A", 0, math.inf, labels)
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    matrix.eliminate_zeros()
    return matrix


def _limits(given: ArrayLike, name: str, count: int) -> list[float]:
    limits = as_vector(np.ravel(given).repeat(count if np.size(given) == 1 else 1), name, count, "row")
    refuse(limits, name, np.isnan, "it must be a number, or infinite for no limit")
    return limits.tolist()


def _wording(name: str, lower: float, upper: float) -> str:
    if lower > upper:
        raise InputError(
            f"{name} is in conflict with itself: at least {lower:.15g}, but at most {upper:.15g}"
        )
    sides = [f"at least {lower:.15g}"] * (lower > 0) + [f"at most {upper:.15g}"] * (upper < math.inf)
    return f"{name} ({f'exactly {lower:.15g}' if lower == upper < math.inf else ' and '.join(sides)})"


def _split(name: str, members: Ints, amounts: Floats, lower: float, upper: float) -> Iterator[ConstraintRow]:
    """The rows for one constraint. Amounts are capped where that changes no set's feasibility."""
    if upper < 0 or lower == math.inf:
        raise infeasible(f"no set can meet {name}")
    with np.errstate(over="ignore"):
        binds = upper < amounts.sum()
    is_joint = binds and lower >= _ONE_SCALE * upper
    if binds:
        capped = np.minimum(amounts, 2 * upper) if upper else np.ones(len(amounts))
        yield _row(name, members, capped, lower if is_joint else 0.0, upper)
    if lower > 0 and not is_joint:
        yield _row(name, members, np.minimum(amounts, lower), lower, math.inf)


def _row(name: str, members: Ints, amounts: Floats, lower: float, upper: float) -> ConstraintRow:
    """A row with finite limits. If the amounts have a common step, it counts steps, and its limits are whole."""
    size = upper if upper < math.inf else lower
    members, amounts = members[kept := amounts > _NEGLIGIBLE * size], amounts[kept]
    step = _step(amounts)
    scale = step or math.ldexp(0.5, math.frexp(size)[1])  # dividing by a power of two is exact
    amounts, lower, upper = amounts / scale, lower / scale * (1 - ROUNDING), upper / scale
    total = float(amounts.sum())
    upper = min(upper, total) * (1 + ROUNDING)
    if step:
        lower, upper = math.ceil(lower), math.floor(upper)
    if lower > min(upper, total):
        raise infeasible(f"no set can meet {name}")
    return ConstraintRow(name, members, amounts, lower, upper, bool((amounts == 1).all()))


def _step(amounts: Floats) -> float:
    """The amounts' greatest common divisor, if they are all equal or all whole; else 0."""
    if not len(amounts) or (amounts == amounts[0]).all():
        return float(amounts.max(initial=0)) or 1.0
    is_whole = amounts.max() < 2**53 / len(amounts) and (amounts == np.rint(amounts)).all()
    return float(np.gcd.reduce(amounts.astype(np.int64))) if is_whole else 0.0
