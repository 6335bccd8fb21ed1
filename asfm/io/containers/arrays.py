"""Stored arrays: NumPy's .npy and .npz, SciPy's sparse .npz, and Matrix Market."""

import io
import math
import re
import zipfile
from typing import IO

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.data import Data, checked_values, first_repeat, how_to_merge, merged
from asfm.io.messages import listed
from asfm.io.options import ReadOptions
from asfm.io.source import Source
from asfm.objectives.inputs.distances import without_padding

_AXES = ("row", "column")


def array_format(source: Source) -> str | None:
    """`npy`, `npz` or `mtx`, by the file's content and not its name."""
    content = source.content
    if content.startswith(b"\x93NUMPY"):
        return "npy"
    if content.startswith(b"PK\x03\x04"):
        with source.reporting_damage("zip file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "npz" if all(name.endswith(".npy") for name in archive.namelist()) else None
    start = content[:80].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \r\n")
    return "mtx" if start.lower().startswith(b"%%matrixmarket") else None


def read_npy(source: Source) -> np.ndarray:
    """The one array in an .npy file."""
    with source.reporting_damage(".npy file"):
        return _array(source, io.BytesIO(source.content), len(source.content))


def read_stored(source: Source, kind: str, options: ReadOptions, labels_axis: int = 1) -> Data:
    """The matrix in a file of this `array_format`. Its shape and type are checked, but not its values."""
    with source.reporting_damage(f".{kind} file"):
        if kind == "npz":
            data = _from_npz(source, options, labels_axis)
        elif kind == "mtx":
            data = _from_matrix_market(source, options)
        else:
            data = Data("a NumPy array", read_npy(source))
    matrix = data.matrix
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise source.error(f"a matrix of real numbers is needed, not {matrix.dtype} of shape {matrix.shape}")
    limits.require_shape(source.name, *data.shape, matrix.nnz if sparse.issparse(matrix) else None)
    return data


def read_array(source: Source, kind: str, options: ReadOptions) -> Data:
    """The stored matrix, with its values checked for the objective and its repeated entries merged."""
    data = read_stored(source, kind, options)
    matrix, (rows, columns) = data.matrix, data.shape
    origin = int(kind == "mtx")

    def error_at(index: int, why: str) -> InputError:
        is_sparse = sparse.issparse(matrix)
        row, column = (matrix.row[index], matrix.col[index]) if is_sparse else divmod(index, columns)
        return source.error(f"row {row + origin}, column {column + origin}: {why}")

    if not sparse.issparse(matrix):
        data.matrix = checked_values(matrix.astype(float, copy=False), source, options, error_at)
        return data
    limits.require_filled(source.name, rows, columns, matrix.nnz)
    row, column = matrix.row.astype(np.intp), matrix.col.astype(np.intp)
    values = checked_values(matrix.data.astype(float), source, options, error_at)
    keys = row * columns + column
    if not options.repeated_pairs and (repeat := first_repeat(keys)):
        raise error_at(repeat[0], f"the pair is repeated. {how_to_merge('--repeated-pairs')}")
    kept, values = merged(keys, values, options.repeated_pairs or "first")
    data.matrix = sparse.coo_array((values, (row[kept], column[kept])), shape=matrix.shape)
    return data


def _array(source: Source, stream: IO[bytes], size: int) -> np.ndarray:
    """Check the header against the file's size before NumPy allocates what it declares."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise source.error("it holds pickled objects, which could run code when opened. Save plain arrays")
    count = math.prod(shape)
    if count * max(dtype.itemsize, 1) > size:
        raise source.error(f"its header declares the shape {shape}, too large for its {size:,} bytes")
    needed = count * max(limits.ENTRY_BYTES, dtype.itemsize)
    limits.require_memory(needed, f"{source.name}: an array of shape {shape}", "Save it as a sparse .npz")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _from_npz(source: Source, options: ReadOptions, labels_axis: int) -> Data:
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        size = sum(entry.file_size for entry in entries.values())
        limits.require_memory(2 * size, f"{source.name}, unpacked,", "Save it as a sparse .npz")
        arrays = {name: _array(source, archive.open(one), one.file_size) for name, one in entries.items()}
    if {"format", "shape", "data"} <= arrays.keys():
        rows, columns = map(int, arrays["shape"])
        limits.require_shape(source.name, rows, columns, arrays["data"].size)
        matrix = sparse.load_npz(io.BytesIO(source.content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices.
        entries = without_padding(matrix, source.name) if options.has_distances else matrix
        return Data("a sparse matrix", entries.tocoo())
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    name = options.sheet or (matrices[0] if len(matrices) == 1 else None)
    if name not in arrays:
        raise source.error(f"name the matrix with --sheet. The arrays are {listed(arrays)}")
    data = Data(f"the array {name!r}", arrays[name])
    for companion, axis in {"weights": 0, "labels": labels_axis}.items():
        if companion in arrays and arrays[companion].shape != data.matrix.shape[axis : axis + 1]:
            raise source.error(f"{companion!r} needs one entry for each {_AXES[axis]} of {name!r}")
    if "weights" in arrays:
        data.weights = arrays["weights"].astype(float)
    if "labels" in arrays:
        labels = arrays["labels"]
        data.candidates = (np.char.decode(labels) if labels.dtype.kind == "S" else labels).tolist()
    if unused := [other for other in arrays if other not in (name, "weights", "labels")]:
        source.warn(f"arrays not used: {listed(unused)}")
    return data


def _from_matrix_market(source: Source, options: ReadOptions) -> Data:
    from scipy.io import mminfo, mmread

    text = source.text(options.encoding).strip() + "\n"
    content = text.encode()
    rows, columns, entries, form, field, _ = mminfo(io.BytesIO(content))
    limits.require_shape(source.name, rows, columns, entries if form == "coordinate" else None)
    if entries > len(content):
        raise source.error(f"its header declares {entries:,} entries, too many for its size. Save it again")
    _require_plain_entries(source, text, form, field)
    return Data("a Matrix Market matrix", mmread(io.BytesIO(content)))


def _require_plain_entries(source: Source, text: str, form: str, field: str) -> None:
    """SciPy stops at the first character that it does not know, and so reads 1,5 as 1."""
    real = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)"
    value = {"pattern": [], "integer": [r"[-+]?\d+"], "complex": [real, real]}.get(field, [real])
    entry = r"[ \t]+".join([r"\d+", r"\d+", *value] if form == "coordinate" else value)
    size = re.search(r"^[ \t]*\d.*\n", text, re.MULTILINE)
    wrong = re.compile(rf"^(?![ \t]*(?:{entry})?[ \t]*$).+", re.MULTILINE | re.IGNORECASE | re.ASCII)
    if found := wrong.search(text, size.end() if size else 0):
        line = text.count("\n", 0, found.start()) + 1
        raise source.error(f"{listed([found[0]])} is no entry of a {field} matrix", line)
