"""Kernels: best-subset regression."""
