"""The kernels, which take and fill arrays, and the Python that sets up their state. Private to asfm."""
