"""Kernels: diminishing returns: concave functions of a sum, and influence."""
