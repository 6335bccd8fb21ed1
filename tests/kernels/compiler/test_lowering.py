"""Our own code for indexing, loops and calls gives what Python gives."""

import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.compiler import cache
from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.jit import helper, inlined, item, kernel, operation, standalone, window
from asfm.kernels.compiler.pipeline import STAND_INS

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture(autouse=True, scope="module")
def _nothing_is_stored():
    """The cache's key does not cover this file."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "_folders", lambda: iter([]))
        yield


class Holder(NamedTuple):
    flag: bool
    cube: np.ndarray
    matrix: np.ndarray
    strided: np.ndarray


@helper
def digest(vector):
    """Depends on the length, the entries and their order, as read in three ways."""
    total = float(len(vector) + vector.size)
    for entry in vector:
        total = (3 * total + entry) % 1009
    for at in range(len(vector)):
        total = (5 * total + vector[at] + 2 * vector[-1 - at]) % 1009
    return total


@inlined
def part_of(matrix, row, start, stop):
    return matrix[row, start:stop]


@kernel
def read_and_write(data, row, start, stop, out):
    matrix = data.matrix
    out[0] = digest(part_of(matrix, row, start, stop))
    out[1] = digest(matrix[row][start:]) + 7 * digest(matrix[row][:stop]) + 11 * digest(matrix[row, 1:-1])
    out[2] = digest(data.cube[1, row, start:stop]) + 7 * digest(data.cube[-1][row]) + data.cube[1, row, -2]
    out[3] = digest(data.strided[row, start:stop]) + 7 * digest(matrix[start:stop, row])
    out[4] = digest(window(matrix, 1, 4)[row]) + 7 * digest(
        window(window(matrix, 1, 5), 1, 4)[row, start:stop]
    )
    rows = matrix[start:stop]
    for at in range(len(rows)):
        out[5] += digest(rows[at]) + rows.size
    for at in range(start, stop):
        out[6] = 2 * out[6] + at
    for at in range(stop, start, -2):
        out[7] = 2 * out[7] + at
    for at in range(np.uint64(abs(start)), np.uint64(abs(stop))):
        out[8] += at + data.flag
    part_of(matrix, row, 1, 5)[row] = out[0]
    window(matrix, 2, 5)[row, -1] += 1


@given(st.integers(-4, 3), st.integers(-8, 8), st.integers(-8, 8))
def test_indices_slices_and_loops(row, start, stop):
    def after(function):
        cube = np.arange(48.0).reshape(2, 4, 6) ** 2
        data, out = Holder(True, cube, cube[0] + 1, cube[1, :, ::2]), np.zeros(9)
        function(data, row, start, stop, out)
        return out.tolist(), data.matrix.tolist()

    assert after(read_and_write) == after(read_and_write.py_func)


@kernel
def extremes(x, y, whole):
    return min(x, y), max(x, y), min(x, y, whole), max(whole, -3), max(whole > 0, x > 0)


@given(*[st.sampled_from([-np.inf, -1.5, 2.0, np.inf, np.nan])] * 2, st.integers(-5, 5))
def test_min_and_max(x, y, whole):
    np.testing.assert_equal(extremes(x, y, whole), extremes.py_func(x, y, whole))


@standalone
def checked_halves(number: int) -> tuple[int, float]:
    if number < 0:
        raise ValueError("negative")
    return number // 2, number / 2


def halves_if(wanted, number):
    return checked_halves(number) if wanted else (0, 0.0)


def test_a_standalone_function_is_compiled_at_its_first_call_and_ctrl_c_stops_that(monkeypatch):
    def interrupt(signature):
        raise KeyboardInterrupt

    monkeypatch.delenv("ASFM_COMPILE")
    caller = kernel(halves_if)
    caller.compile((numba.boolean, numba.int64))
    with monkeypatch.context() as patch:
        patch.setattr(STAND_INS[checked_halves].cache, "compile", interrupt)
        assert caller(False, 5) == (0, 0.0)
        with pytest.raises(KeyboardInterrupt):
            caller(True, 5)
    assert caller(True, 5) == (2, 2.5)
    with pytest.raises(ValueError, match="negative"):
        caller(True, -1)


class Constant(NamedTuple):
    negated: bool
    doubled: bool
    value: float


class Nested(NamedTuple):
    present: bool
    inner: Constant
    table: np.ndarray
    row: int


@operation
def worth(one):
    return (-one.value if one.negated else one.value) * (1 + one.doubled)


@worth.register(Nested)
def _nested(one):
    return one.present * worth(one.inner) + one.table[one.row, -1]


@standalone
def worth_of(one) -> float:
    return worth(one)


@kernel
def total_worth(items):
    total = 0.0
    for at in range(len(items)):
        total += worth_of(item(items, at))
    return total


constants = st.builds(Constant, st.booleans(), st.booleans(), st.integers(0, 99).map(float))
tables = st.sampled_from([np.arange(6.0).reshape(2, 3), np.arange(12.0).reshape(2, 6)[:, ::2]])


@given(st.lists(constants | st.builds(Nested, st.booleans(), constants, tables, st.integers(0, 1))))
def test_one_kernel_serves_every_mixed_list(items):
    expected = sum(map(worth, items))
    assert total_worth(Mixed(items)) == total_worth(pickle.loads(pickle.dumps(Mixed(items)))) == expected
    assert len(total_worth.signatures) == 1
