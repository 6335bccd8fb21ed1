"""Kernels: utilities of single items and of pairs: auctions and diversity."""
