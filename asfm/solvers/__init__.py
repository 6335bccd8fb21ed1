"""The solvers. Private to asfm: use `asfm.fast.solve`."""
