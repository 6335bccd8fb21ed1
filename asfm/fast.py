"""The public names."""

from asfm.batch import Problem, results_table, solve_many
from asfm.bulk import cuts, greedy_prefixes, marginal_gains, sub_icg
from asfm.errors import AssumptionError, InputError
from asfm.io.reader import read
from asfm.io.results import load, save
from asfm.objectives.base import Objective
from asfm.objectives.blackbox.oracle import Oracle
from asfm.objectives.blackbox.perturbed import Perturbed
from asfm.objectives.bottleneck.pcenter import PCenter
from asfm.objectives.bottleneck.pdispersion import PDispersion
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.design.entropy import Entropy
from asfm.objectives.design.exact_design import Design
from asfm.objectives.design.logdet import LogDet
from asfm.objectives.design.variance import VarianceReduction
from asfm.objectives.generate import generate
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.location.pmedian import PMedian
from asfm.objectives.pairwise.pairwise import Pairwise
from asfm.objectives.regression.regression import Regression
from asfm.objectives.returns.concave import Concave
from asfm.objectives.returns.influence import Influence
from asfm.objectives.sums.modular import Modular
from asfm.objectives.sums.worst_case import WorstCase
from asfm.ratio import Ratio, RatioCheck, Witness, check_ratio, submodular_ratio
from asfm.result import Progress, Result, Solution, Stats
from asfm.solvers.solve import solve, solve_sizes
from asfm.solvers.solve_target import solve_target

__all__ = [
    "AssumptionError",
    "Concave",
    "Coverage",
    "Design",
    "Entropy",
    "FacilityLocation",
    "Influence",
    "InputError",
    "LogDet",
    "Modular",
    "Objective",
    "Oracle",
    "PCenter",
    "PDispersion",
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
    "WorstCase",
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
