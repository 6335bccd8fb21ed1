"""Stored arrays and workbooks."""

import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import sparse
from scipy.io import mmwrite

from asfm.errors import InputError

MATRIX = np.array([[1.5, 0, 2], [0, 4, 0]])
MARKET = "%%MatrixMarket matrix coordinate real general\n"


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, content)
    return stream.getvalue()


HUGE_NPY = saved(
    np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 2}
)
CSR = {"format": "csr", "data": [1.0], "indptr": [0, 1]}
FILES = {
    "npy": saved(np.save, MATRIX),
    "fortran npy": saved(np.save, np.asfortranarray(MATRIX, ">f4")),
    "npz": saved(np.savez_compressed, anything=MATRIX),
    "csr": saved(sparse.save_npz, sparse.csr_array(MATRIX)),
    "coo": saved(sparse.save_npz, sparse.coo_array(MATRIX)),
    "dense mtx": saved(mmwrite, MATRIX),
    "sparse mtx": saved(mmwrite, sparse.coo_array(MATRIX)),
    "utf-16 mtx": saved(mmwrite, sparse.coo_array(MATRIX)).decode().replace("\n", "\r\n").encode("utf-16"),
    "xlsx": saved(workbook(data=MATRIX.tolist()).save),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_container_is_known_by_its_content(parse, kind):
    """No file name is needed, and what is sparse stays sparse."""
    data = parse(FILES[kind])
    assert data.matrix == MATRIX.tolist()
    assert data.stored == (3 if kind in ("csr", "coo", "sparse mtx", "utf-16 mtx") else None)


def test_an_npz_may_carry_labels_and_weights(parse):
    """Of several matrices, the user picks one."""
    content = saved(np.savez, a=MATRIX, b=2 * MATRIX, labels=["p", "q", "r"], weights=[1, 2])
    with pytest.raises(InputError, match="--sheet"):
        parse(content)
    data = parse(content, sheet="b")
    assert (data.matrix[1], data.candidates, data.weights) == ([0, 8, 0], ["p", "q", "r"], [1, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, np.array([[print]])), "pickled"),
        (saved(np.savez, a=np.array([[print]])), "pickled"),
        (saved(np.save, np.ones(3)), "shape"),
        (saved(np.save, MATRIX * 1j), "real numbers"),
        (saved(np.save, -MATRIX), "row 0, column 0: -1.5 is negative"),
        (HUGE_NPY, "declares the shape"),
        (zipped("a.npy", HUGE_NPY), "declares the shape"),
        (saved(np.savez, **CSR, indices=[0], shape=[1, 10**9]), "too large"),
        (saved(np.savez, **CSR, indices=[10**6], shape=[1, 2]), "damaged"),
        (MARKET + "1000000000 1000000000 1\n1 1 1\n", "too large"),
        (MARKET + "9000000 9000000 1\n1 1 1\n", "too large for 1 value"),
        (saved(np.savez, **CSR, indices=[0], shape=[1, 9 * 10**6]), "too large for 1 value"),
        (MARKET + "9 9 10000000\n1 1 1\n", "declares|too large"),
        (MARKET.replace("coordinate", "array") + "9000 9000\n1\n", "declares|too large"),
        (MARKET + "2 2 1\n1 3 1\n", "damaged"),
        (MARKET + "2 2 1\n1 1 1,5\n", "line 3: '1 1 1,5'"),
        (MARKET + "2 2 2\n1 2 1\n1 2 3\n", "row 1, column 2: the pair is repeated"),
        (zipped("[Content_Types].xml", "1,2"), "no readable .xlsx"),
        (saved(workbook(data=[[1, "=A1+1"], [2, 3]]).save), "B1 is a formula"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "file",
)
def test_a_bad_container_is_refused_before_allocating(parse, content, cause):
    """Nothing is unpickled, and no header is believed."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            parse(content)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_workbook_is_read_as_it_is_shown(parse, log):
    """A cover sheet and a title are passed, and an id keeps the zeros of its cell's format."""
    table = [["Benefits"], [], ["id", "A", "B"], [7, 1.234, "2"], [12, 3, 4]]
    book = workbook(cover=[["Made in May"]], data=table, other=[[5, 6]])
    book["data"]["A4"].number_format = "00000"
    data = parse(saved(book.save))
    assert (data.matrix, data.clients) == ([[1.234, 2], [3, 4]], ["00007", "12"])
    assert "read sheet 'data'" in log.warnings[0]
    assert parse(saved(book.save), sheet="OTHER").matrix == [[5, 6]]
