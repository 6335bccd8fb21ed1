"""The public names."""

from asfm.batch import Problem, results_table, solve_many
from asfm.bulk import cuts, greedy_prefixes, marginal_gains, sub_icg
from asfm.errors import AssumptionError, InputError
from asfm.io.reader import read
from asfm.io.results import load, save
from asfm.objectives.base import Objective
from asfm.objectives.concave import Concave
from asfm.objectives.coverage import Coverage
from asfm.objectives.entropy import Entropy
from asfm.objectives.facility import FacilityLocation
from asfm.objectives.generate import generate
from asfm.objectives.influence import Influence
from asfm.objectives.logdet import LogDet
from asfm.objectives.modular import Modular
from asfm.objectives.oracle import Oracle
from asfm.objectives.pairwise import Pairwise
from asfm.objectives.perturbed import Perturbed
from asfm.objectives.pmedian import PMedian
from asfm.objectives.regression import Regression
from asfm.objectives.variance import VarianceReduction
from asfm.ratio import Ratio, RatioCheck, Witness, check_ratio, submodular_ratio
from asfm.result import Progress, Result, Solution, Stats
from asfm.solvers.solve import solve, solve_sizes
from asfm.solvers.target.solve import solve_target

__all__ = [
    "AssumptionError",
    "Concave",
    "Coverage",
    "Entropy",
    "FacilityLocation",
    "Influence",
    "InputError",
    "LogDet",
    "Modular",
    "Objective",
    "Oracle",
    "PMedian",
    "Pairwise",
    "Perturbed",
    "Problem",
    "Progress",
    "Ratio",
    "RatioCheck",
    "Regression",
    "Result",
    "Solution",
    "Stats",
    "VarianceReduction",
    "Witness",
    "check_ratio",
    "cuts",
    "generate",
    "greedy_prefixes",
    "load",
    "marginal_gains",
    "read",
    "results_table",
    "save",
    "solve",
    "solve_many",
    "solve_sizes",
    "solve_target",
    "sub_icg",
    "submodular_ratio",
]
