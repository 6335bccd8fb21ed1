"""The estimators match labels by the same rule as the objectives."""

import numpy as np
import pandas as pd
import pytest

from asfm.sklearn import BestSubsetSelector, ExemplarSelector

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5)), range(100, 130), list("abcde"))
Y = 3 * X.b - 2 * X.d
PLACES = pd.Series({"a": 0, "b": 1, "c": 2, "d": 3, "e": 9})


@pytest.mark.parametrize("y", [Y[::-1], Y[::-1].to_frame(), Y.to_dict(), Y.reset_index(drop=True)])
def test_the_response_is_aligned(y):
    assert BestSubsetSelector(2).fit(X, y).result_.labels == ("b", "d")


def kept(columns, **options):
    selector = BestSubsetSelector(1, options=options).fit(X.set_axis(columns, axis=1), Y)
    return selector.result_.selected


def test_columns_named_by_numbers():
    assert kept(range(2001, 2006), exclude=[2002]) == kept(range(5), exclude=[1]) == (3,)
    with pytest.warns(UserWarning, match="read as names"):
        assert kept(range(1, 6), exclude=[2]) == (3,)
    with pytest.warns(UserWarning, match="read as positions"):
        assert kept(range(2001, 2006), exclude=[1]) == (3,)


def test_precomputed_columns_are_matched_with_the_rows():
    table = pd.DataFrame({name: (PLACES - at).abs() for name, at in PLACES.items()}).loc[list("edabc")]
    assert ExemplarSelector(1, metric="precomputed").fit(table).result_.labels == ("c",)
    selector = ExemplarSelector(2, metric="precomputed").fit(table)
    assert selector.labels_.tolist() == selector.predict(table).tolist() == [0, 1, 1, 1, 1]


def test_sample_weights_are_aligned():
    weights = pd.Series([100, 1, 1, 1, 1], list("edcba"))
    assert ExemplarSelector(1).fit(PLACES.to_frame("x"), sample_weight=weights).result_.labels == ("e",)


def test_haversine_in_degrees_draws_a_warning():
    with pytest.warns(UserWarning, match="in radians"):
        ExemplarSelector(1, metric="haversine").fit([[60, 10], [61, 10]])
