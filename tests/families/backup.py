"""Coverage in which a client counts once it is covered several times."""

import numpy as np
from scipy import sparse

from asfm import fast
from tests.families.sums import with_twins


def naive_backup(covers, weights, times):
    return lambda chosen: float(weights @ (covers[:, list(chosen)].sum(axis=1) >= times))


def awkward_cover(random, m, n, extreme):
    """Covers, weights and times."""
    from tests.cases import awkward_matrix

    covers = awkward_matrix(random, m, n) > random.choice([0, 0.3, 0.6])
    weights = [np.ones(m), random.random(m), random.integers(0, 5, m) * 1.0][random.integers(3)]
    if extreme and random.random() < 0.4:
        weights = weights * 10.0 ** random.choice([-20, 0, 0, 12], m)
    return covers, weights, [2, 2, 3, random.integers(1, 4, m)][random.integers(4)]


def make_backup(n, seed, extreme):
    from tests.cases import Case

    random = np.random.default_rng(seed)
    covers, weights, times = awkward_cover(random, int(random.integers(1, 3 * n + 2)), n, extreme)
    f = fast.Coverage(sparse.csr_array(covers) if random.random() < 0.4 else covers, weights, times=times)
    return Case("backup", n, seed, f, naive_backup(covers, weights, times))


def _twin_backups(random, originals, seed):
    from tests.cases import Case

    covers = random.random((8, len(originals) + 2))[:, originals] < 0.5
    f, n = fast.Coverage(covers, times=2), len(originals)
    return Case("twin backups", n, seed, f, lambda chosen: float((covers[:, chosen].sum(axis=1) >= 2).sum()))


MAKERS = {"backup": make_backup, "twin backups": with_twins(_twin_backups)}
