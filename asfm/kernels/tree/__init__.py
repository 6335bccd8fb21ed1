"""The depth-first branch and bound that every family shares."""
