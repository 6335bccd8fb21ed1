"""A regression's data, centred, scaled and reduced to no more rows than their rank. The last column is y.

Checkpoints know a regression by the arrays of `_by_singular_values`, bit for bit. So those are kept, or can be made
again, wherever other arrays stand for the same problem.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from asfm.kernels.compiler.jit import Bools, Floats
from asfm.kernels.families.regression.regression import COLLINEAR, RegressionData
from asfm.objectives.inputs.arrays import as_dense
from asfm.objectives.inputs.frames import Frame, is_pandas, unwrapped
from asfm.objectives.inputs.types import Matrix, MatrixLike

_EPSILON = float(np.finfo(np.float64).eps)
# Integers from this size on may have differences that look like rounding error, or are lost to it.
_LARGE = 2.0**50
# Columns that move by no more than this share of their least singular value pose the same problem.
_HARMLESS = 1e-9


class _Reduction(NamedTuple):
    design: RegressionData
    triangle: Floats
    singular: Floats
    lost: Floats  # how much of each column lay along the directions that were dropped


def exact_differences(
    given: MatrixLike, floats: Matrix, rows: Bools | slice = slice(None)
) -> dict[int, Floats]:
    """Each column of large numbers whose differences `floats` loses, less its first entry. They are halved, so that
    none overflows. `floats` holds only the given `rows`.
    """
    top, bottom = (np.ravel(as_dense(extreme(axis=0))) * 1.0 for extreme in (floats.max, floats.min))
    largest, found = np.maximum(top, -bottom), {}
    faint = (top > bottom) & (top / 2 - bottom / 2 <= 2 * _EPSILON * largest)
    for j in np.flatnonzero(largest >= _LARGE).tolist():
        if isinstance(given, list | tuple):
            given = np.asarray(given, dtype=object)
        column = np.ravel(as_dense(_column(given, j)))[rows]
        if column.dtype.kind == "f" and column.itemsize <= 8 and not faint[j]:
            continue
        entries = [x.item() if isinstance(x, np.generic) else x for x in column.tolist()]
        if not all(hasattr(x, "as_integer_ratio") for x in entries):
            continue
        exact = [x if isinstance(x, int) else Fraction(*x.as_integer_ratio()) for x in entries]
        # A float counts as exact only if it is an integer in the range where floats represent them all.
        rounded = (isinstance(x, float) and (x % 1 or abs(x) > 2**53) for x in entries)
        if (faint[j] and not any(rounded)) or any(x != float(x) for x in exact):
            found[j] = np.array([(x - exact[0]) / 2 for x in exact], float)
    return found


def _column(given: MatrixLike, j: int) -> Matrix:
    if is_pandas(given := unwrapped(given)):
        return given.iloc[:, j] if given.ndim == 2 else given
    if isinstance(given, Frame):  # whose columns have a type each
        return given[given.columns[j]]
    given = given.tocsc() if sparse.issparse(given) else np.asarray(given)
    return given[:, [j]] if given.ndim == 2 else given


def reduce(table: Floats, differences: dict[int, Floats], weights: Floats | None = None) -> dict[str, Any]:
    """The plain data for `design_of`. `table` is used up; `differences` replace some of its columns.

    The rows' `weights` are above 0 and at most 1.
    """
    if not differences:
        return _reduce(table, weights)
    exact = table.copy(order="F")
    for j, column in differences.items():
        exact[:, j] = column
    definition, rounding = _reduce(exact.copy(order="F"), weights), _standardise(table, weights)[:-1]
    _standardise(exact, weights)
    moved, rounded = np.linalg.norm(exact - table, axis=0).max(), _by_singular_values(table, rounding)
    definition.pop("known_as", None)
    return definition | _known_as(rounded, design_of(**definition), moved)


def design_of(
    table: Floats | None = None,
    rounding: Floats | None = None,
    known_as: tuple[Floats, Floats] | None = None,
    **design: Any,
) -> RegressionData:
    if table is None:
        return RegressionData(**design)
    # A reflection takes the intercept's direction, in which centred data have nothing, to the first row.
    rows = np.ascontiguousarray((table[1:] - table[0] / (math.sqrt(len(table)) + 1)).T)
    return RegressionData(rows[:-1], rows[-1], min(float(rows[-1] @ rows[-1]), 1.0), COLLINEAR)


def identity_of(definition: dict[str, Any]) -> tuple[object, ...]:
    if "known_as" in definition:
        return tuple(definition["known_as"])
    if "table" in definition:
        return _by_singular_values(definition["table"].copy(order="F"), definition["rounding"]).design[:2]
    return definition["columns"], definition["response"]


def _reduce(table: Floats, weights: Floats | None) -> dict[str, Any]:
    integral = _are_integral(table[:, :-1])
    rounding = _standardise(table, weights)[:-1]
    if np.count_nonzero(rounding) >= len(table) and _spans_every_direction(table[:, :-1]):
        return {"table": table, "rounding": rounding}
    plain = _by_singular_values(table, rounding)
    design, triangle, singular, lost = plain
    arithmetic = _EPSILON * (4 * math.sqrt(len(rounding)) + 8 * max(singular[0], 1.0))
    allowed = np.minimum(np.where(integral, 0.0, 4 * rounding) + arithmetic, COLLINEAR)
    if (lost <= allowed).all():
        return design._asdict()
    # One column's rounding must not cost the others their digits: none may lose more than its own.
    directions, weighted, _ = np.linalg.svd(triangle[:, :-1] / allowed, full_matrices=False)
    careful = _along(triangle, directions[:, weighted > 1], singular, rounding)
    return careful._asdict() | _known_as(plain, careful, 0.0)


def _are_integral(table: Floats) -> Bools:
    """Which columns hold integers that came without rounding."""
    integral = (table[0] % 1 == 0) & (table[-1] % 1 == 0)
    for j in np.flatnonzero(integral):
        integral[j] = (np.rint(table[:, j]) == table[:, j]).all() and np.abs(table[:, j]).max() <= 2**53
    return integral


def _standardise(table: Floats, weights: Floats | None) -> Floats:
    """Centre each column and scale it to length 1, in place; one that varies only by rounding becomes 0.

    Returns the length of the rounding error that each came with, on that scale.
    """
    # A power of two changes no digit, and keeps the squares from overflowing.
    np.ldexp(table, -np.frexp(np.maximum(table.max(axis=0), -table.min(axis=0)))[1], out=table)
    varies = np.ptp(table, axis=0) > 2 * _EPSILON
    if weights is not None:
        return _standardise_weighted(table, np.sqrt(weights / weights.sum()), varies)
    before = np.sqrt(np.einsum("ij,ij->j", table, table))
    for _ in range(2):  # the first mean is rounded at the size of the offset, which may dwarf the spread
        table -= table.mean(axis=0)
    after = np.where(varies, np.sqrt(np.einsum("ij,ij->j", table, table)), np.inf)
    table /= after
    return _EPSILON * before / after


def _standardise_weighted(table: Floats, roots: Floats, varies: Bools) -> Floats:
    """Weighted least squares is ordinary least squares on each row times the root of its weight.

    The intercept's column is then `roots`, of length 1. A reflection makes it constant again, and changes no fit.
    """
    before = np.sqrt(np.einsum("i,ij,ij->j", roots**2, table, table))
    for _ in range(2):
        table -= roots**2 @ table
    table *= roots[:, None]
    after = np.sqrt(np.einsum("ij,ij->j", table, table))
    after[~varies | (after == 0)] = np.inf
    table /= after
    normal = roots + 1 / math.sqrt(len(roots))
    table -= np.outer(normal, normal @ table * (2 / (normal @ normal)))
    return _EPSILON * before / after


def _spans_every_direction(columns: Floats) -> bool:
    """Whether centred columns extend well along all but the intercept's, so that there is nothing to reduce."""
    rows, n = columns.shape
    outer = columns @ columns.T + 1 / rows
    outer[np.diag_indices(rows)] -= 1e-10 * n
    return bool(linalg.lapack.dpotrf(outer.T, overwrite_a=True)[1] == 0)


def _by_singular_values(table: Floats, rounding: Floats) -> _Reduction:
    """Drop the directions that are as small as all columns' rounding together. `table` is used up."""
    triangle = linalg.qr(table, overwrite_a=True, mode="raw", check_finite=False)[1]
    directions, singular, shares = np.linalg.svd(triangle[:, :-1], full_matrices=False)
    # With the noise directions dropped, a set of full rank meets the ceiling, which ends the search.
    kept = singular > min(4 * float(np.linalg.norm(rounding)) + 8 * _EPSILON * singular[0], COLLINEAR)
    lost = np.linalg.norm(singular[~kept, None] * shares[~kept], axis=0)
    return _Reduction(_along(triangle, directions[:, kept], singular, rounding), triangle, singular, lost)


def _known_as(plain: _Reduction, design: RegressionData, moved: float) -> dict[str, Any]:
    """The plain reduction's arrays, if they pose the problem of `design`, whose columns have `moved` from them."""
    rank = len(plain.design.response)
    leeway = _HARMLESS * plain.singular[:rank].min(initial=1.0)
    same = rank == len(design.response) and max(moved, plain.lost.max()) <= max(leeway, 1e-14)
    return {"known_as": plain.design[:2]} if same else {}


def _along(triangle: Floats, directions: Floats, singular: Floats, rounding: Floats) -> RegressionData:
    reduced, rank = triangle.T @ directions, directions.shape[1]
    independent = 0 < rank == np.count_nonzero(rounding)
    least = max(float(singular[rank - 1]), COLLINEAR) if independent else COLLINEAR
    return RegressionData(reduced[:-1], reduced[-1], min(float(reduced[-1] @ reduced[-1]), 1.0), least)
