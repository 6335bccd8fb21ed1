"""Good sets for the exact methods to start from and to beat."""
