"""The methods, one a file. Private to asfm: use `asfm.fast.solve`."""
