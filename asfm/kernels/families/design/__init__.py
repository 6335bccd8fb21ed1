"""Kernels: experimental design: log-determinants, entropy and variance reduction."""
