"""A value for each candidate."""

import math
from collections.abc import Sized
from typing import Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.sums.sums import Values
from asfm.objectives.base import Objective
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.covering import each_of
from asfm.objectives.common.storage import are_integral
from asfm.objectives.inputs.alignment import Axis, find, is_keyed, order_of
from asfm.objectives.inputs.arrays import (
    Unlabelled,
    as_labels,
    as_vector,
    axis_of,
    in_order_of_labels,
    require_within,
)
from asfm.objectives.inputs.frames import as_column, is_from, is_pandas
from asfm.objectives.inputs.types import Labels, LabelsLike
from asfm.objectives.parts import Compact, Kernel, LinearModel, Parts, Scores, Shape
from asfm.objectives.sums.bounds import summed_bound
from asfm.objectives.twins import first_equal


class Modular(Objective):
    """f(S) = Σⱼ∈S values[j]. Add it to another objective for a bonus, or a penalty, on each candidate.

    Args:
        values: One for each candidate, of any sign: a list, an array, a Series or a mapping from labels.
        labels: The candidates' labels; by default those of a Series or a mapping. Without any, it takes those of
            the objective that it is added to.
    """

    _index = Axis()  # of a Series that gave the values, for a sum to align them by

    def __init__(self, values: Any, *, labels: LabelsLike = None) -> None:
        if is_keyed(values := as_column(values)):
            keys = Axis.of(values.keys())
            if labels is not None:
                labels = as_labels(labels, len(labels) if isinstance(labels, Sized) else len(values))
                values = in_order_of_labels(values, labels, "values")
            else:
                self._index = keys if is_pandas(values) else Axis()
                labels = None if keys.is_default else keys.labels
                values = values if is_pandas(values) else list(values.values())
        vector = as_vector(values, "values", None, "candidate")
        if not len(vector):
            raise InputError("values must have at least one number")
        self.labels = as_labels(None if isinstance(labels, Unlabelled) else labels, len(vector))
        require_within(vector, "values", -math.inf, math.inf, self.labels)
        unit = require_representable(np.ones(len(vector)), vector, "values") < 2**50 and are_integral(vector)
        self._define(values=vector, unit=float(unit))

    def _in_order(self, labels: Labels) -> "Modular":
        """This term of a sum, with its values in the order of the sum's labels; as it is if they do not match."""
        if labels is self.labels or isinstance(labels, Unlabelled):
            return self
        if self._index.labels is None:
            if isinstance(self.labels, Unlabelled) or self.labels == labels:
                return self
            order = find(self.labels, labels)
            matches = order.min() >= 0 and len(set(order)) == self.n
            return Modular(self._values[order], labels=labels) if matches else self
        moved = order_of(self._index, axis_of(labels), "values", self._values)
        if moved is not None:
            return Modular(self._values[moved], labels=labels)
        # A checkpoint knows a term by its labels, and one from a RangeIndex that goes by position has none.
        if isinstance(self.labels, Unlabelled):
            return self
        is_range = is_from(self._index.labels, "pandas", "RangeIndex")
        return Modular(self._values, labels=None if is_range else labels)

    def _derive(self, values: Floats, unit: float) -> None:
        self.n, self._values, self._unit = len(values), values, unit

    def _parts(self) -> Parts:
        rises = bool(self._values.min() >= 0)
        parts = Parts(
            self,
            self.n,
            self.labels,
            Scores(lambda members: math.fsum(self._values[members]), unit=self._unit),
            Kernel(Values(self._values, 0.0 if rises or self._unit else 4e-16), 1, 2.0, 5.0, in_place=True),
            Shape(
                lambda size: float(rises),
                self._ceiling,
                lambda size: rises,
                lambda size: True,
                self_limiting=not rises,
            ),
            compact=Compact(self._model, self.n),
            twins=lambda: first_equal(self._values),
            needs=lambda among: each_of(self._values[among] > 0),
        )
        return parts._replace(bound=summed_bound([(1.0, parts)], self._unit, rises))

    def _ceiling(self, allowed: Ints, size: int) -> float:
        return math.fsum(np.sort(np.maximum(self._values[allowed], 0))[::-1][:size])

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        no_rows = sparse.csr_array((0, len(candidates)))
        return LinearModel(math.fsum(self._values[chosen]), self._values[candidates], no_rows, np.empty(0))
