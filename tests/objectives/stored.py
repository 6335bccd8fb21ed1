"""One of each thing that a user can pickle. Run under a release, this writes a sample that later ones must open."""

import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from asfm import fast


def objectives():
    a = np.arange(1, 43).reshape(7, 6) ** 2 % 17 / 16
    r, covariance, y = np.triu(a[:6] - 0.5, 1), a.T @ a + np.eye(6), np.arange(7.0) ** 2
    return {
        "facility": fast.FacilityLocation(a + 3, a[:, 0], labels=list("abcdeé")),
        "sparse facility": fast.FacilityLocation(sparse.csr_array(a * (a > 0.9))),
        "pmedian": fast.PMedian(a * 16),
        "pmedian that must serve": fast.PMedian(np.where(a < 0.95, a, np.inf)),
        "coverage": fast.Coverage(a > 0.7, a[:, 1]),
        "graded coverage": fast.Coverage(a),
        "influence": fast.Influence(a / 2),
        "pairwise": fast.Pairwise(a[0], r + r.T),
        "logdet": fast.LogDet(covariance, noise=0.5),
        "regression": fast.Regression(a, y),
        "perturbed": fast.generate("cov", 6, 2),
        "oracle": fast.Oracle(len, 6, gamma=1.0),
        "entropy": fast.Entropy(covariance),
        "variance": fast.VarianceReduction(covariance, noise=0.25),
        "square roots": fast.Concave(a, shape="sqrt"),
        "capped": fast.Concave(sparse.csr_array(a * (a > 0.4)), cap=1.0),
        "modular": fast.Modular(a[0] - 0.25),
        "sum": fast.FacilityLocation(a) + fast.Modular(-a[1]),
        "multiple": 3 * fast.Influence(a / 2),
        "opening costs": fast.PMedian(a * 16, opening=np.arange(6)),
        "backup coverage": fast.Coverage(a > 0.2, times=2),
        "coverage of sets": fast.Coverage.from_sets(
            {"a": [1, 2], "b": [2, 3, 4], "c": [5], "d": [1, 5], "e": [3]}
        ),
        "coverage of points": fast.Coverage.from_points(a[:, :2], a[:6, 2:4], 0.5),
        "pmedian of points": fast.PMedian.from_points(a[:, :2], a[:6, 2:4]),
        "diverse points": fast.Pairwise.from_points(a[:6], a[6]),
        "logdet of features": fast.LogDet.from_features(a[:6, :3], noise=0.25),
        "regression with a ridge": fast.Regression(a[:, :5], y, ridge=0.25),
        "regression in blocks": fast.Regression(a, y, blocks={"pair": [0, 1]}),
    }


def designs_and_networks():
    a, y = np.arange(1, 43).reshape(7, 6) ** 2 % 17 / 16, np.arange(7.0) ** 2
    return {
        **{f"design by {criterion}": fast.Design(a[:, :2], criterion) for criterion in "DAI"},
        "cascades": fast.Coverage.from_cascades(sparse.csr_array(a[:6] * (a[:6] < 0.4)), samples=40),
        "market share": fast.Concave(a, shape="share"),
        "regression with weights": fast.Regression(a[:, :5], y, weights=a[:, 5]),
    }


def bottlenecks():
    a = np.arange(1, 43).reshape(7, 6) ** 2 % 17 / 16
    return {
        "p-centre": fast.PCenter(a, a[:, 0], labels=list("abcdeé")),
        "sparse p-centre": fast.PCenter(sparse.csr_array(a + 1)),
        "p-centre of points": fast.PCenter.from_points(a[:, :2], a[:6, 2:4], a[:, 5]),
        "p-dispersion": fast.PDispersion(a[:6] + a[:6].T),
        "p-dispersion of points": fast.PDispersion.from_points(a, metric="manhattan"),
        "p-dispersion of fingerprints": fast.PDispersion.from_points(a > 0.4, metric="jaccard"),
    }


def worst_cases():
    a = np.arange(1, 43).reshape(7, 6) ** 2 % 17 / 16
    return {
        "worst benefit": fast.WorstCase([fast.FacilityLocation(a), 1.5 * fast.Influence(a[::-1, ::-1] / 2)]),
        "worst cost": fast.WorstCase([fast.PMedian(a * 16), fast.PMedian(a[:, ::-1] * 16)]),
    }


# The objectives in each sample of the present version. A sample is never written again, so new kinds get a new one.
SAMPLES = {
    "version-1": objectives,
    "version-1-designs-and-networks": designs_and_networks,
    "version-1-bottlenecks": bottlenecks,
    "version-1-worst-cases": worst_cases,
}

if __name__ == "__main__":
    from asfm.batch.identity import fingerprint
    from asfm.sklearn import BestSubsetSelector, ExemplarSelector

    made, X = SAMPLES[Path(sys.argv[1]).stem](), np.arange(1, 43).reshape(14, 3) ** 2 % 17
    stored = {
        "problems": {name: fast.Problem(f, 2, exclude=f.labels[:1]) for name, f in made.items()},
        "fingerprints": {name: fingerprint(f) for name, f in made.items()},
        "results": {name: fast.solve(f, 2, exclude=f.labels[:1]) for name, f in made.items()},
        "fitted": (X, BestSubsetSelector(1).fit(X, X[:, 1]), ExemplarSelector(3).fit(X)),
    }
    Path(sys.argv[1]).write_bytes(pickle.dumps(stored))
