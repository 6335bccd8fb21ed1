"""For each kind of objective, a program that solves a problem too large to run as plain Python.

They use the public API alone, and other sizes, types of data and options than the samples of `asfm compile`.
"""

import os
import sys
from pathlib import Path

_START = """
import numpy as np
from scipy import sparse
from asfm import fast
random = np.random.default_rng(0).random
def covariance(n):
    points = random((n, 2))
    return np.exp(-10 * ((points[:, None] - points) ** 2).sum(axis=2)) + 0.05 * np.eye(n)
def pairwise(n):
    mutual = random((n, n))
    return fast.Pairwise(np.ones(n), mutual + mutual.T - 1)
"""
_SOLVES = {
    "facility": "solve(fast.FacilityLocation(random((101, 100))), 8)",
    "facility, sparse": "solve(fast.FacilityLocation(sparse.csr_array(random((300, 90)) ** 8 // 0.1)), 9, top=3)",
    "pmedian": "solve(fast.PMedian.from_points(random((600, 2))), 30)",
    "pmedian, budget": "solve(fast.PMedian(random((90, 70)).astype('f4')), costs=1 + random(70), budget=9)",
    "coverage": "solve(fast.Coverage(random((130, 90)) < 0.12, random(130)), 8)",
    "set cover": "solve_target(fast.Coverage(random((100, 200)) < 0.05), costs=1 + random(200))",
    "influence": "solve(fast.Influence(0.3 * random((100, 90))), 9)",
    "concave": "solve(fast.Concave(random((100, 80)) ** 8, shape='log1p'), 8, include=[3])",
    "pairwise": "solve(pairwise(70), 9)",
    "logdet": "solve(fast.LogDet(covariance(60)), 8)",
    "entropy": "solve(fast.Entropy(covariance(50)), 8)",
    "variance": "solve(fast.VarianceReduction(covariance(40)), 6)",
    "regression": "solve(fast.Regression(random((100, 60)), random(100)), 7)",
    "oracle": "solve(fast.Oracle(lambda s, m=random((20, 24)): m[:, s].max(1, initial=0).sum(), 24, gamma=1), 6)",
    "perturbed": "solve(fast.generate('loc', 45, 8), 8)",
    "bc-icg": "solve(fast.generate('inf', 30, 5), 5, method='bc-icg', master='native')",
    "pcenter": "solve(fast.PCenter.from_points(random((500, 2))), 8)",
    "pdispersion": "solve(fast.PDispersion.from_points(random((500, 2))), 9)",
    "design": "solve(fast.Design(random((90, 5)), 'I'), 16)",
    "cascades": "solve(fast.Coverage.from_cascades(sparse.csr_array(random((200, 200)) < 0.02), 0.1), 5)",
    "worst case": "solve(fast.WorstCase(fast.Coverage(random((80, 50)) < 0.1) for _ in range(5)), 5)",
    "sum of two": "solve(fast.Influence(0.2 * random((80, 70))) + 3 * fast.LogDet(covariance(70)), 6)",
    "sum of three": "solve(fast.Coverage(random((200, 45)) < 0.1) + 2 * pairwise(45) + fast.Modular(-random(45)), 9)",
}
PROGRAMS = {name: f"{_START}assert fast.{call}.status == 'optimal'\n" for name, call in _SOLVES.items()}


def newest_wheel() -> Path | None:
    """The latest that `nox -s dist` has built for this Python."""
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    return max(
        Path(__file__).parents[1].glob(f"dist/asfm-*-{python}-*.whl"), key=os.path.getmtime, default=None
    )
