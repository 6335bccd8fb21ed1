"""BC-ICG: depth-first branch and cut, with one BIP and one call of SUB-ICG at each node."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.paper import icg
from asfm.solvers.paper.relaxation import relaxed, safeguarded
from asfm.solvers.run.run import Run


class Node(NamedTuple):
    chosen: Ints  # S¹
    free: Ints  # in neither S¹ nor S⁰
    bound: float  # z̄, inherited from the parent


@safeguarded
def solve(run: Run) -> None:
    constraints = run.constraints
    with relaxed(run) as relaxation:  # Step 1
        for _ in range(constraints.size):  # Step 2
            if not run.settled:
                icg.iterate(run, relaxation)
        stack = [Node(constraints.include, constraints.candidates, run.open_bound)]
        while not run.settled:  # Step 3
            node = stack.pop()  # Step 4
            if node.bound > run.cutoff:
                solution, bound = relaxation.solve(node.chosen, node.free)  # Step 5
                run.counts["nodes"] += 1
                if solution is not None:
                    relaxation.add_solution_and_samples(solution)  # Steps 6 and 7
                if bound > run.cutoff:  # Step 8
                    stack += _children(run, node, min(bound, node.bound))  # Step 9
            run.tighten(max((node.bound for node in stack), default=-math.inf))


def _children(run: Run, node: Node, bound: float) -> list[Node]:
    """Without and then with the free element i* that maximises f(S¹ ∪ {i}); none if no free element fits."""
    free = run.constraints.limits.fitting(node.chosen, node.free)
    if not len(free):
        return []
    marks = np.zeros((1, run.f.n), np.bool_)
    marks[0, node.chosen] = True
    pivot = free[run.f.kernel.gains(marks)[1][0, free].argmax()]
    run.counts["evaluations"] += run.f.n - len(node.chosen)
    rest = free[free != pivot]
    return [Node(node.chosen, rest, bound), Node(np.append(node.chosen, pivot), rest, bound)]
