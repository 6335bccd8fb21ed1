"""The paper's cuts, as bounds of the compiled tree search."""
