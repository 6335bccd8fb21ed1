"""Sums and multiples of objectives, and modular terms."""
