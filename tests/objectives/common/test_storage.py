"""The share of entries that count decides how a matrix is held, not how the user stored it."""

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from asfm.kernels.columns import is_dense
from asfm.objectives.common import storage

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.integers(1, 21, (120, 100)) / 20
MOSTLY_FULL = sparse.csr_array(VALUES * (RANDOM.random(VALUES.shape) < 0.8))
MAKERS = {
    "p-median within a radius": (lambda: fast.PMedian(VALUES, unserved=0.1), False),
    "p-median, capped": (lambda: fast.PMedian(np.minimum(VALUES, 0.15), unserved=0.15), False),
    "p-median": (lambda: fast.PMedian(MOSTLY_FULL), True),
    "p-median with a limit": (lambda: fast.PMedian(MOSTLY_FULL, unserved=0.05 + VALUES[:, 0]), True),
    "facility location": (lambda: fast.FacilityLocation(MOSTLY_FULL), True),
    "degrees of cover": (lambda: fast.Coverage(MOSTLY_FULL), True),
    "influence": (lambda: fast.Influence(MOSTLY_FULL), True),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_converted_matrix_gives_the_same_answers_and_identity(name, monkeypatch):
    make, ends_dense = MAKERS[name]
    converted = make()
    monkeypatch.setattr(storage, "FEWEST_TO_CONVERT", np.inf)
    given = make()
    assert is_dense(converted._columns) == ends_dense != is_dense(given._columns)
    assert fingerprint(converted) == fingerprint(given)
    for chosen in [], [3], [5, 50, 99]:
        assert converted(chosen) == pytest.approx(given(chosen), rel=1e-13)
        assert converted.gains(chosen) == pytest.approx(given.gains(chosen), rel=1e-12)
        assert name == "influence" or np.array_equal(converted.assignment(chosen), given.assignment(chosen))
    assert fast.solve(converted, 3).value == pytest.approx(fast.solve(given, 3).value, rel=1e-12)
