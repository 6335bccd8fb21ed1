import io

import pytest
from scipy import sparse

from asfm.io.layouts import read_data
from asfm.io.options import ReadOptions
from asfm.io.source import ReadLog, Source


@pytest.fixture
def log():
    return ReadLog()


@pytest.fixture
def parse(log):
    """Text or bytes as plain data, with the matrix as nested lists."""

    def parse(content, objective="facility", **options):
        source = Source.open(io.BytesIO(content.encode() if isinstance(content, str) else content), log)
        data = read_data(source, ReadOptions.checked({"objective": objective, **options}))
        data.stored = data.matrix.nnz if sparse.issparse(data.matrix) else None
        if data.matrix is not None:
            data.matrix = (data.matrix if data.stored is None else data.matrix.toarray()).tolist()
        if data.weights is not None:
            data.weights = data.weights.tolist()
        return data

    return parse
