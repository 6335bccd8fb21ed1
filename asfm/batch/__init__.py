"""Many problems at once, on this machine's cores or on an executor."""

from asfm.batch.problem import Problem
from asfm.batch.solve_many import solve_many
from asfm.batch.table import results_table

__all__ = ["Problem", "results_table", "solve_many"]
