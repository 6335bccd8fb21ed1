import io

import pytest
from scipy import sparse

from asfm.io.layouts import read_data
from asfm.io.options import Options
from asfm.io.source import Report, Source


@pytest.fixture
def report():
    return Report()


@pytest.fixture
def parse(report):
    """Text or bytes as plain data, with the matrix as nested lists."""

    def parse(content, objective="facility", **options):
        source = Source.open(io.BytesIO(content.encode() if isinstance(content, str) else content), report)
        data = read_data(source, Options.checked({"objective": objective, **options}))
        data.stored = data.matrix.nnz if sparse.issparse(data.matrix) else None
        if data.matrix is not None:
            data.matrix = (data.matrix if data.stored is None else data.matrix.toarray()).tolist()
        if data.weights is not None:
            data.weights = data.weights.tolist()
        return data

    return parse
