"""The updated factorisation against projections made from scratch."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.regression import updated_qr
from tests import cases


def assert_describes(qr, depth, width, data, chosen):
    """Its columns and response have the inner products of the residuals, in echelon form."""
    heights = qr.heights[depth, :width]
    matrix, response = qr.matrices[depth, : heights[-1], :width], qr.responses[depth, : heights[-1]]
    projection = np.linalg.pinv(data.columns[chosen], 1e-9) @ data.columns[chosen]
    residuals = data.columns[qr.elements[depth, :width]] @ (np.eye(len(projection)) - projection)
    np.testing.assert_allclose(matrix.T @ matrix, residuals @ residuals.T, atol=1e-11)
    np.testing.assert_allclose(response @ matrix, residuals @ data.response, atol=1e-11)
    np.testing.assert_allclose(
        qr.levels[depth]["explained"], data.response @ projection @ data.response, atol=1e-11
    )
    assert (np.diff(heights) >= 0).all()
    assert not matrix[np.arange(len(matrix))[:, None] >= heights].any()


@given(st.integers(0, 2**32), st.integers(2, 15))
def test_each_step_keeps_the_inner_products(seed, rows):
    """Choosing, thinning and ordering in any sequence; and each column is ordered as the weakest of those left."""
    random, width, chosen = np.random.default_rng(seed), 8, []
    f = fast.Regression(*cases.awkward_regression(random, rows, width))
    qr = updated_qr.new_updated_qr(width, len(f._data.response), width)
    qr.matrices.fill(np.nan)
    qr.elements[0] = random.permutation(width)
    updated_qr.load(qr, f._data, 0, width)
    while width > 1:
        depth, step = len(chosen), random.integers(3)
        elements = qr.elements[depth, :width]
        if step == 0:
            width -= 1
            chosen.append(elements[width])
            updated_qr.choose(qr, depth, depth + 1, width)
        elif step == 1:
            width, kept = width - 1, np.delete(elements, random.integers(width))
            updated_qr.keep(qr, depth, kept[::-1])
            assert elements[:width].tolist() == kept.tolist()
        else:
            qr.levels[depth]["settled"] = 0
            while qr.levels[depth]["settled"] < width:
                updated_qr.settle(qr, depth, width)
            for place in range(width):
                values = [f([*chosen, *elements[:place], element]) for element in elements[place:]]
                assert values[0] <= min(values) + 1e-10
        assert_describes(qr, len(chosen), width, f._data, chosen)
