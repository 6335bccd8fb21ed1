"""Reading and checking what users pass in: matrices, vectors, labels and coordinates."""
