"""One of each thing that a user can pickle. Run under a release, this writes a sample that later ones must open."""

import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from asfm import fast


def objectives():
    a = np.arange(1, 43).reshape(7, 6) ** 2 % 17 / 16
    r = np.triu(a[:6] - 0.5, 1)
    return {
        "facility": fast.FacilityLocation(a + 3, a[:, 0], labels=list("abcdeé")),
        "sparse facility": fast.FacilityLocation(sparse.csr_array(a * (a > 0.9))),
        "pmedian": fast.PMedian(a * 16),
        "pmedian that must serve": fast.PMedian(np.where(a < 0.95, a, np.inf)),
        "coverage": fast.Coverage(a > 0.7, a[:, 1]),
        "graded coverage": fast.Coverage(a),
        "influence": fast.Influence(a / 2),
        "pairwise": fast.Pairwise(a[0], r + r.T),
        "logdet": fast.LogDet(a.T @ a + np.eye(6), noise=0.5),
        "regression": fast.Regression(a, np.arange(7.0) ** 2),
        "perturbed": fast.generate("cov", 6, 2),
        "oracle": fast.Oracle(len, 6, gamma=1.0),
    }


if __name__ == "__main__":
    from asfm.batch.identity import fingerprint
    from asfm.sklearn import BestSubsetSelector, ExemplarSelector

    X = np.arange(1, 43).reshape(14, 3) ** 2 % 17
    stored = {
        "problems": {name: fast.Problem(f, 2, exclude=f.labels[:1]) for name, f in objectives().items()},
        "fingerprints": {name: fingerprint(f) for name, f in objectives().items()},
        "results": {name: fast.solve(f, 2, exclude=f.labels[:1]) for name, f in objectives().items()},
        "fitted": (X, BestSubsetSelector(1).fit(X, X[:, 1]), ExemplarSelector(3).fit(X)),
    }
    Path(sys.argv[1]).write_bytes(pickle.dumps(stored))
