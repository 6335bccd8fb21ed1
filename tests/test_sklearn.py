import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from asfm import fast
from asfm.sklearn import BestSubsetSelector, ExemplarSelector
from asfm.solvers.search import rounds


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(60, 6)), columns=list("abcdef"), index=range(100, 160))
    return X, 2 * X.b - X.e + 0.1 * random.normal(size=60)


def expected_failures(estimator):
    reason = "clusters are numbered in the order of the rows, which this check shuffles"
    names = (f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse"))
    return dict.fromkeys(names, reason) if isinstance(estimator, ExemplarSelector) else {}


@pytest.mark.filterwarnings("ignore:k is 2")
@parametrize_with_checks(
    [BestSubsetSelector(2), ExemplarSelector(3)], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [BestSubsetSelector(2), ExemplarSelector(2)])
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_a_grid_search_finds_the_features_by_name(table):
    pipeline = make_pipeline(BestSubsetSelector(), LinearRegression()).set_output(transform="pandas")
    best = GridSearchCV(pipeline, {"bestsubsetselector__k": [1, 2]}).fit(*table).best_estimator_
    assert list(best[-1].feature_names_in_) == list(best[0].result_.labels) == ["b", "e"]
    assert best[0].result_.value == pytest.approx(best.score(*table))


def test_options_reach_the_solver_and_survive_copies(table):
    selector = clone(BestSubsetSelector(2, options={"include": ["a"], "top": 3})).fit(*table)
    copy = pickle.loads(pickle.dumps(selector))
    assert list(copy.get_feature_names_out()) == ["a", "b"]
    assert len(copy.result_.solutions) == 3


def test_too_few_features_are_all_kept(table):
    with pytest.warns(UserWarning, match="only 6 features"):
        assert BestSubsetSelector(7).fit(*table).get_support().all()


@pytest.mark.parametrize("kind", [BestSubsetSelector, ExemplarSelector])
def test_a_time_limit_warns_and_still_chooses(kind, table):
    with pytest.warns(ConvergenceWarning, match="time limit"):
        result = kind(3, time_limit=0).fit(*table).result_
    assert (result.status, len(result.selected)) == ("time_limit", 3)


def test_ctrl_c_reaches_the_caller(table, monkeypatch):
    """`solve` would return its best set, and a grid search would go on."""

    def interrupt(run):
        raise KeyboardInterrupt

    monkeypatch.setattr(rounds, "early_rounds", interrupt)
    with pytest.raises(KeyboardInterrupt):
        BestSubsetSelector(2).fit(*table)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BestSubsetSelector(1.5), "k must be a whole number"),
        (BestSubsetSelector(1, time_limit=-1), "time_limit must be"),
        (BestSubsetSelector(1, options="top"), "options must be a dict"),
        (BestSubsetSelector(1, options={"k": 2}), "take it out of options"),
        (ExemplarSelector(0), "k must be at least 1"),
        (ExemplarSelector(61), "n_samples=60"),
    ],
)
def test_bad_parameters_are_named(estimator, message, table):
    with pytest.raises(fast.InputError, match=message):
        estimator.fit(*table)


@pytest.mark.parametrize("form", ["far from the origin", "sparse", "precomputed", "cityblock"])
def test_exemplars_match_brute_force(form):
    random = np.random.default_rng(1)
    X, weights = random.integers(0, 99, (12, 3)) * 1.0, random.random(12)
    distance = cdist(X, X, "cityblock" if form == "cityblock" else "euclidean")
    best = min(itertools.combinations(range(12), 3), key=lambda rows: weights @ distance[:, rows].min(axis=1))
    given = {"far from the origin": X + 1e12, "sparse": sparse.csr_array(X), "precomputed": distance}.get(
        form, X
    )
    selector = ExemplarSelector(3, metric=form if form in ("precomputed", "cityblock") else "euclidean")
    selector = pickle.loads(pickle.dumps(clone(selector).fit(given, sample_weight=weights)))
    assert tuple(selector.indices_) == best
    assert selector.result_.value == pytest.approx(weights @ distance[:, best].min(axis=1))
    assert list(selector.labels_) == list(selector.predict(given)) == list(distance[:, best].argmin(axis=1))


def test_exemplars_go_by_a_tables_index(table):
    X, _ = table
    selector = ExemplarSelector(2, options={"include": [107]}).fit(X)
    assert 107 in selector.result_.labels
    assert (selector.exemplars_ == X.loc[list(selector.result_.labels)].to_numpy()).all()


def test_without_scikit_learn_the_import_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import asfm.sklearn"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert 'pip install ".[sklearn]"' in finished.stderr
