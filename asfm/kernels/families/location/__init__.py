"""Kernels: facility location and the p-median problem."""
