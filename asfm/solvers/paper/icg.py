"""ICG: improved constraint generation, which adds the cuts of λ sampled sets for each BIP."""

from asfm.solvers.paper.relaxation import Relaxation, relaxed, safeguarded
from asfm.solvers.run.run import Run


@safeguarded
def solve(run: Run) -> None:
    with relaxed(run) as relaxation:  # Step 1
        while not run.settled:  # Step 4: z = f(S*)
            iterate(run, relaxation)


def iterate(run: Run, relaxation: Relaxation) -> None:
    solution, bound = relaxation.solve()  # Step 2
    run.tighten(bound)
    if solution is not None:
        relaxation.add_solution_and_samples(solution)  # Steps 3, 5 and 6
