"""CG: Nemhauser and Wolsey's constraint generation, for a submodular f. With γ = 1, MCG's steps are its steps."""

from asfm.errors import AssumptionError
from asfm.solvers.paper import mcg
from asfm.solvers.run.run import Run


def solve(run: Run) -> None:
    if (gamma := run.assumptions.need_gamma(2 * run.constraints.size)) < 1:
        raise AssumptionError(f"method 'cg' is for a submodular f, but γ is {gamma:.6g}: use method='mcg'")
    mcg.solve(run)
