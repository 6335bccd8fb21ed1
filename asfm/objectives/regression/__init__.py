"""Best-subset regression."""
