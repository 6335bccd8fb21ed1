"""Writes rows A·x ≥ b with real entries so that testing one involves no rounding.

Otherwise the order of a sum would decide whether a set meets a row, and presolve, the search and the final check could
disagree.
"""

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Bools, Floats

# Amounts may miss their total by this share, so that 0.1 and 0.7 reach 0.8.
_ROUNDING = 4e-15


def exact_rows(matrix: sparse.csr_array, totals: Floats, takes_all: Bools) -> tuple[sparse.csr_array, Floats]:
    """Equivalent rows with entries of at most 1, which add up exactly as far as twice the total. No row may be empty.

    Each entry is rounded up in the total's last digit, so no set that meets a row is lost. A row whose entries are
    equal, or that `takes_all` of them, becomes a count.
    """
    starts, sizes = matrix.indptr[:-1], np.diff(matrix.indptr)
    amounts, least = np.minimum(matrix.data, totals.repeat(sizes)), totals * (1 - _ROUNDING)
    largest = np.maximum.reduceat(amounts, starts)
    is_count = takes_all | (np.minimum.reduceat(amounts, starts) == largest)
    counts = np.where(takes_all, sizes, np.ceil(least / largest))
    least = np.where(np.logical_and.reduceat(amounts == np.rint(amounts), starts), np.ceil(least), least)
    digits = 52 - np.frexp(totals)[1]
    units = np.maximum(np.ceil(np.ldexp(amounts, digits.repeat(sizes))), 1.0)
    scale = np.ldexp(1.0, -np.frexp(np.maximum.reduceat(units, starts))[1])
    entries = np.where(is_count.repeat(sizes), 1.0, units * scale.repeat(sizes))
    needs = np.where(is_count, counts, np.floor(np.ldexp(least, digits)) * scale)
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape), needs
