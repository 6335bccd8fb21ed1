"""Primal heuristics, and the scheduler that shares work between them and an exact method."""
