"""No column costs another its digits, whole numbers keep theirs, and checkpoints still know the result."""

import itertools
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

from asfm import fast
from asfm.batch.identity import fingerprint
from tests import naive

RANDOM = np.random.default_rng(0)
X0, Z, V, W = RANDOM.normal(size=(4, 40))
STEPS = np.arange(40)
TIME = 1.7e18 + STEPS * 1e6
NANOSECONDS = 1_700_000_000 * 10**9 + RANDOM.integers(3 * 10**16, size=40)


def stored_identity(X, y):
    """The arrays by which the checkpoints on users' disks know a regression."""
    table, eps = np.asfortranarray(np.column_stack([X, y]), float), np.finfo(float).eps
    np.ldexp(table, -np.frexp(np.abs(table).max(axis=0))[1], out=table)
    varies, before = np.ptp(table, axis=0) > 2 * eps, np.sqrt(np.einsum("ij,ij->j", table, table))
    for _ in range(2):
        table -= table.mean(axis=0)
    after = np.where(varies, np.sqrt(np.einsum("ij,ij->j", table, table)), np.inf)
    triangle = linalg.qr(table / after, mode="raw")[1]
    directions, singular, _ = np.linalg.svd(triangle[:, :-1], full_matrices=False)
    kept = singular > min(4 * np.linalg.norm((eps * before / after)[:-1]) + 8 * eps * singular[0], 1e-9)
    reduced = triangle.T @ directions[:, kept]
    return fingerprint(("Regression", tuple(range(X.shape[1])), reduced[:-1], reduced[-1]))


@pytest.mark.parametrize(
    "columns",
    [
        [X0, X0 + 1e-7 * Z, X0 + 1e-7 * Z + 1e-9 * V, TIME],
        [X0, X0 + 1e-7 * Z, Z + 1e-3 * V, TIME],
        [X0, X0 + 1e-7 * Z, Z + 1e-3 * V, W, W + 1e7],
        [1.7e12 + STEPS, STEPS + 1e-6 * Z, STEPS + 1e-6 * Z + 1e-8 * V],
    ],
)
def test_a_column_with_an_offset_leaves_the_others_alone(columns):
    X = np.column_stack(columns)
    f, exact = fast.Regression(X, Z + V), naive.r_squared(X, Z + V)
    assert f([0, 1]) == pytest.approx(exact([0, 1]), rel=1e-7)
    pairs = [pair for pair in itertools.combinations(range(f.n), 2) if 0 in pair]
    assert fast.solve(f, 2, include=[0]).value == pytest.approx(max(map(exact, pairs)), rel=1e-7)
    assert fingerprint(f._identity()) != stored_identity(X, Z + V)


@pytest.mark.parametrize("offset", [2**52, 2**60, -(2**62)])
@pytest.mark.parametrize(
    "form",
    [
        np.column_stack,
        lambda columns: sparse.csr_array(np.column_stack(columns)),
        lambda columns: pd.DataFrame({"a": columns[0], "b": columns[1] / 2}),
        lambda columns: pd.DataFrame({"a": pd.array(columns[0], "Int64"), "b": columns[1] / 2}),
        lambda columns: [[int(a) + 10**30, b / 2] for a, b in zip(*columns, strict=True)],
        lambda columns: [[Decimal(int(a)), b / 2] for a, b in zip(*columns, strict=True)],
    ],
)
def test_large_whole_numbers_keep_their_differences(offset, form):
    small = [STEPS % 3, STEPS % 7]
    f = fast.Regression(form([small[0] + offset, small[1]]), Z)
    exact = naive.r_squared(np.column_stack(small), Z)
    assert [f([0]), f([0, 1])] == pytest.approx([exact([0]), exact([0, 1])], rel=1e-12)


@pytest.mark.parametrize(
    "y", [2**60 + STEPS, (2**60 + STEPS).tolist(), pd.Series(2**60 + STEPS)[::-1], 2.0**52 + STEPS // 20]
)
def test_so_does_a_response(y):
    assert fast.Regression(pd.DataFrame({"a": STEPS, "b": STEPS // 20}), y)([0, 1]) == pytest.approx(1)
    assert fast.solve(fast.Regression(pd.DataFrame({"a": STEPS, "b": STEPS // 20}), y), 1).value > 1 - 1e-12


@pytest.mark.parametrize(
    "X",
    [
        RANDOM.normal(size=(40, 7)),
        RANDOM.normal(size=(40, 90)) + 100,
        RANDOM.normal(size=(40, 4)) @ RANDOM.normal(size=(4, 60)),
        np.column_stack([X0, Z, TIME]),
        np.column_stack([X0, 1.8 * X0 + 32, X0 + 1e5, Z]),
        np.column_stack([NANOSECONDS, STEPS % 3]),
        np.eye(4)[STEPS % 4],
    ],
)
def test_checkpoints_still_know_it(X):
    f = fast.Regression(X, W)
    copy = pickle.loads(pickle.dumps(f))
    assert fingerprint(f._identity()) == fingerprint(copy._identity()) == stored_identity(X, W)
    assert copy([0, 1]) == f([0, 1])


def test_wide_data_need_no_decomposition(monkeypatch):
    X = np.random.default_rng(1).normal(size=(40, 50))
    with monkeypatch.context() as patch:
        patch.setattr(np.linalg, "svd", None)
        f = fast.Regression(X, W)
    assert f([0, 1, 2]) == pytest.approx(naive.r_squared(X[:, :3], W)([0, 1, 2]), rel=1e-12)


def test_rounding_in_every_column_is_still_dropped():
    """Or else countless sets would tie just below the ceiling."""
    random = np.random.default_rng(1)
    X = random.normal(size=(200, 5)) @ random.normal(size=(5, 60)) + 1e5 * (np.arange(60) > 10)
    result = fast.solve(fast.Regression(X, random.normal(size=200)), 8, time_limit=20)
    assert (result.status, result.stats.nodes < 100) == ("optimal", True)
