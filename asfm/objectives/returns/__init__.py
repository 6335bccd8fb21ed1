"""Diminishing returns: concave functions of a sum, and influence."""
