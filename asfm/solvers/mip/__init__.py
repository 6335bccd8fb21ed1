"""The compact model, on HiGHS."""
