"""The cheapest set that reaches a target."""
