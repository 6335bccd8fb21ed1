"""The types of what users pass in, and of its checked forms."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy import sparse

# What users may pass. DataFrames and Series count as array-like.
MatrixLike = ArrayLike | sparse.sparray | sparse.spmatrix
VectorLike = ArrayLike | Mapping[Any, float]
LabelsLike = Iterable[Hashable] | None

Labels = tuple[Hashable, ...]
# A real NumPy matrix, which may be the user's own, or a canonical float64 CSC array, which is a copy.
# `sparse.issparse` does not narrow a union, so this cannot be one.
Matrix = Any
