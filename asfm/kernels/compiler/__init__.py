"""All that touches Numba's internals: the decorators, the disk cache and the lowering."""
