"""One folder for each family of objectives: its state, its own bounds and its local search."""
