"""Kernels: sums and multiples of objectives, and modular terms."""
