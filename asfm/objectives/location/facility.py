"""Facility location."""

import math

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Floats
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.storage import are_integral, dense_columns, sparse_columns, without_zeros
from asfm.objectives.inputs.arrays import as_matrix, as_weights, require_within
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.one_way import warn_if_one_way
from asfm.objectives.inputs.types import LabelsLike, Matrix, MatrixLike, VectorLike
from asfm.objectives.location.nearest import BestOfChosen


class FacilityLocation(BestOfChosen):
    """f(S) = Σᵢ weights[i] · maxⱼ∈S benefit[i, j]: each client enjoys its best chosen candidate.

    Args:
        benefit: Clients by candidates, at least 0: an array, nested lists, a sparse matrix or a DataFrame.
        weights: One for each client, at least 0; by default 1.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(
        self, benefit: MatrixLike, weights: VectorLike | None = None, *, labels: LabelsLike = None
    ) -> None:
        matrix, self.labels = as_matrix(benefit := unwrapped(benefit), "benefit", labels)
        self._name_rows(benefit)
        weights = as_weights(weights, "weights", matrix.shape[0], like=benefit)
        self._build(without_zeros(matrix), weights, "benefit")
        warn_if_one_way(benefit, matrix, self.labels, "benefit")

    def _build(self, matrix: Matrix, weights: Floats, name: str, **more: object) -> None:
        # What a client gets from every candidate is taken out, so that a large constant costs no precision.
        m, n = matrix.shape
        if sparse.issparse(matrix):
            require_within(matrix, name, 0, math.inf, self.labels)
            common, most = np.zeros(m), np.full(m, matrix.data.max(initial=0))
            if matrix.nnz >= n and (full := np.bincount(matrix.indices, minlength=m) == n).any():
                common[full] = np.inf
                np.minimum.at(common, matrix.indices, matrix.data)
                matrix.data -= common[matrix.indices]
            columns = sparse_columns(matrix)
        else:
            common, most = matrix.min(axis=1).astype(float), matrix.max(axis=1).astype(float)
            if not (common.min() >= 0 and most.max() < math.inf):
                require_within(matrix, name, 0, math.inf, self.labels)
            columns = dense_columns(matrix, common)
        total = require_representable(weights, most, name)
        unit = float(total < 2**50 and are_integral(weights, common, columns.values))
        self._hold(columns, weights, 0.0 - common, float((weights * common).sum()), unit, **more)
