"""What every method shares: options, constraints, the clock, the best sets and the reporting."""
