"""The location solver: a Lagrangian bound, reduced-cost fixing, and a search or HiGHS for each component."""
