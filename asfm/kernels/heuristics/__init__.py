"""Ways to find good sets, which prove nothing."""
