"""Kernels: weighted coverage, once or several times over."""
