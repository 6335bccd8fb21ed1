"""MCG: modified constraint generation, which adds one cut for each BIP."""

from asfm.solvers.paper.relaxation import relaxed, safeguarded
from asfm.solvers.run.run import Run


@safeguarded
def solve(run: Run) -> None:
    with relaxed(run) as relaxation:  # Step 1
        while not run.settled:  # Step 4: z = f(S*)
            solution, bound = relaxation.solve()  # Step 2
            run.tighten(bound)
            if solution is not None:
                relaxation.add_solution(solution)  # Steps 3 and 4
