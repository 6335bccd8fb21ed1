"""The types of the records in which kernels keep numbers that change."""

import numpy as np


def record(**fields: str) -> np.dtype[np.void]:
    """A structured type with these fields, each given as a NumPy type code."""
    return np.dtype(list(fields.items()))
