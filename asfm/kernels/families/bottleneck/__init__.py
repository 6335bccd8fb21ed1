"""Kernels for the objectives that one distance decides: p-centre and p-dispersion."""
