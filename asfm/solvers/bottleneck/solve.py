"""What `solve` and `solve_target` do for p-centre and p-dispersion."""

from asfm import checks
from asfm.errors import InputError, infeasible
from asfm.objectives.parts import Bottleneck, Parts
from asfm.solvers.bottleneck.center import Center
from asfm.solvers.bottleneck.dispersion import Dispersion
from asfm.solvers.bottleneck.search import ThresholdSearch
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run


def check_arguments(f: Parts, k: int | None, method: str, options: Options) -> None:
    """Refuse those that mean nothing for such an objective."""
    assert isinstance(f.structure, Bottleneck)
    if method not in ("auto", "search", "greedy"):
        raise InputError(f"method {method!r} cannot solve {f!r}: use 'auto', or 'greedy' (farthest first)")
    if options.top > 1:
        raise InputError(f"top must be 1 for {f!r}: one distance decides its value, so a great many sets tie")
    if not f.structure.has_clients and k is not None and checks.whole(k, "k") < 2:
        raise infeasible(f"k must be at least 2 for {f!r}, not {k}: a smaller set has no pair to keep apart")


def solve(run: Run) -> None:
    structure = run.f.structure
    assert isinstance(structure, Bottleneck)
    problem = (Center if structure.has_clients else Dispersion)(run, structure.distances)
    problem.greedy(lambda work: run.check())
    if run.method != "greedy" and not run.settled:
        ThresholdSearch(problem).solve()
