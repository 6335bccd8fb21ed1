"""The choice of sizes agrees with trying them all."""

import itertools

import numpy as np
from hypothesis import given

from asfm.kernels.families.location.choices import share_out
from tests.kernels.families.location.naive import SEEDS


@given(SEEDS)
def test_the_cheapest_sizes_are_found(seed):
    random = np.random.default_rng(seed)
    tables = [
        random.choice([*range(-3, 9), np.inf], random.integers(1, 5)) for _ in range(random.integers(1, 5))
    ]
    fewest, most = sorted(random.integers(0, 7, 2).tolist())
    totals = {
        sizes: sum(table[size] for table, size in zip(tables, sizes, strict=True))
        for sizes in itertools.product(*(range(len(table)) for table in tables))
        if fewest <= sum(sizes) <= most
    }
    start, sizes = np.cumsum([0, *map(len, tables)]), np.empty(len(tables), np.int64)
    least = share_out(start, np.concatenate(tables), fewest, np.empty((len(tables) + 1, most + 1)), sizes)
    assert least == min(totals.values(), default=np.inf)
    assert least == np.inf or totals[tuple(sizes)] == least
