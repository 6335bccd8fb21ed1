"""The minimum-cost solver behind `solve_target`: the cheapest set that reaches a target."""
