import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, chebyshev
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from asfm import fast
from asfm.sklearn import BestSubsetSelector, ExemplarSelector, exemplars
from asfm.solvers.search import rounds
from benchmarks import datasets
from tests import naive


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(60, 6)), columns=list("abcdef"), index=range(100, 160))
    return X, 2 * X.b - X.e + 0.1 * random.normal(size=60)


def expected_failures(estimator):
    reason = "clusters are numbered in the order of the rows, which this check shuffles"
    names = (f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse"))
    return dict.fromkeys(names, reason) if isinstance(estimator, ExemplarSelector) else {}


@pytest.mark.filterwarnings("ignore:k is 2", "ignore:No features were selected")
@parametrize_with_checks(
    [BestSubsetSelector(2), BestSubsetSelector("bic", ridge=0.01), ExemplarSelector(3)],
    expected_failed_checks=expected_failures,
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


@pytest.mark.parametrize("criterion", ["bic", "aic"])
@pytest.mark.parametrize(
    "options", [{}, {"include": [7], "top": 2}, {"exclude": [0], "groups": [([1, 2, 3], 2, 2)]}]
)
@pytest.mark.parametrize("seed", range(6))
def test_a_criterion_matches_brute_force(criterion, options, seed):
    """With a pair of features that greedy misses, and with no signal at all."""
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(30, 8)), random.normal(size=30)
    X[:, 5] = X[:, 4] + 0.05 * (X[:, 5] + y * (seed % 2))
    y += X[:, :3].sum(axis=1) * (seed % 3) / 3
    f, price = fast.Regression(X, y), np.log(30) if criterion == "bic" else 2
    limits = {name: given for name, given in options.items() if name != "top"}
    best = min(naive.feasible_sets(8, **limits), key=lambda one: 30 * np.log(1 - f(one)) + price * len(one))
    result = BestSubsetSelector(criterion, options=options).fit(X, y).result_
    assert (result.selected, result.status, result.bound) == (best, "optimal", pytest.approx(f(best)))
    assert len(result.solutions) == options.get("top", 1) or len(best) == 1


def test_a_criterion_on_public_data():
    X, y, labels = datasets.hitters()
    result = BestSubsetSelector("bic").fit(pd.DataFrame(X, columns=labels), y).result_
    assert result.labels == ("AtBat", "Hits", "Walks", "CRBI", "Division", "PutOuts")


def test_a_criterion_takes_the_smallest_perfect_fit(table):
    X, _ = table
    assert BestSubsetSelector("aic").fit(X, X.b - X.e).result_.labels == ("b", "e")


def test_a_criterion_needs_a_limit_where_any_y_can_be_fitted(table):
    X, y = (part[:6] for part in table)
    with pytest.raises(fast.InputError, match="n_samples=6 and 6 features"):
        BestSubsetSelector("bic").fit(X, y)
    limited = BestSubsetSelector("bic", options={"groups": [(X.columns, None, 2)]}).fit(X, y)
    assert limited.result_.labels == ("b", "e")


def test_a_criterion_out_of_time_claims_no_proof(table):
    with pytest.warns(ConvergenceWarning, match="time limit"):
        assert BestSubsetSelector("bic", time_limit=0).fit(*table).result_.status == "time_limit"


def test_the_ridge_and_large_whole_numbers_reach_the_objective(table):
    X, y = table
    assert BestSubsetSelector(2, ridge=0.5).fit(X, y).result_.value == fast.Regression(X, y, ridge=0.5)(
        [1, 4]
    )
    steps = np.arange(60)
    result = BestSubsetSelector(1).fit(X.assign(id=2**62 + steps), 2**61 - steps).result_
    assert (result.labels, result.value) == (("id",), pytest.approx(1))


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
        (BestSubsetSelector("cv"), "choose one of bic, aic"),
        (BestSubsetSelector("bic", time_limit=-1), "time_limit must be"),
        (BestSubsetSelector("bic", options={"include": ["z"]}), "not a label"),
        (BestSubsetSelector("aic", options={"include": ["a"], "groups": [(["a"], 0, 0)]}), "no set can meet"),
        (BestSubsetSelector(1, ridge=-1), "ridge must be"),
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


METRICS = """euclidean l2 l1 manhattan cityblock braycurtis canberra chebyshev correlation cosine dice hamming jaccard
mahalanobis minkowski rogerstanimoto russellrao seuclidean sokalsneath sqeuclidean yule nan_euclidean haversine"""


@pytest.mark.filterwarnings("ignore:Data was converted")
@pytest.mark.parametrize(
    ("metric", "store"),
    [
        *itertools.product(METRICS.split(), [np.array, sparse.csr_array]),
        (chebyshev, np.array),
    ],
)
def test_every_metric_fits_and_predicts(metric, store, monkeypatch):
    """New rows are measured by the spread of the training rows, a block at a time."""
    monkeypatch.setattr(exemplars, "_BLOCK", 20)
    random, width = np.random.default_rng(2), 2 if metric == "haversine" else 6
    X = random.random((30, width)) * (random.random((30, width)) < 0.7) * np.linspace(0.1, 1.5, width)
    X[:, 0] += 0.1
    X[:, -1] += X[:, 0] * (metric == "mahalanobis")
    if metric == "nan_euclidean":
        X[::4, 1] = X[1::5, 3] = np.nan
    fitted = {
        "seuclidean": {"V": X[:10].var(axis=0, ddof=1)},
        "mahalanobis": {"VI": np.linalg.pinv(np.cov(np.nan_to_num(X[:10]).T))},
    }
    distance = pairwise_distances(X, X[:10], metric, **fitted.get(metric, {}))
    np.fill_diagonal(distance, 0)
    least = min(distance[:10, rows].min(axis=1).sum() for rows in itertools.combinations(range(10), 3))
    selector = pickle.loads(pickle.dumps(ExemplarSelector(3, metric=metric).fit(store(X[:10]))))
    assert selector.result_.value == pytest.approx(least, rel=1e-6)
    to_chosen = distance[:, selector.indices_]
    assert to_chosen[range(10, 30), selector.predict(store(X[10:]))] == pytest.approx(
        to_chosen[10:].min(axis=1), abs=1e-7
    )
    assert to_chosen[range(10), selector.labels_] == pytest.approx(to_chosen[:10].min(axis=1), abs=1e-7)


@pytest.mark.parametrize(
    "metric",
    ["euclidean", "cosine", "correlation", "seuclidean", "mahalanobis", "braycurtis", "dice", "precomputed"],
)
def test_repeated_rows_leave_no_cluster_empty(metric):
    """Nor do rows of zeros, a constant feature or a singular covariance stop the fit."""
    X = np.repeat([[0.0, 0, 0], [1, 2, 0], [0, 1, 0]], 4, axis=0)
    selector = ExemplarSelector(5, metric=metric).fit(cdist(X, X) if metric == "precomputed" else X)
    assert list(selector.labels_[selector.indices_]) == [0, 1, 2, 3, 4]
    if metric not in ("cosine", "correlation"):  # by which two rows of zeros are far apart
        assert selector.result_.value == 0
        assert (X[selector.indices_[selector.labels_]] == X).all()


def test_a_row_of_nothing_but_nan_is_named():
    with pytest.raises(fast.InputError, match="row 1 of X"):
        ExemplarSelector(1, metric="nan_euclidean").fit([[1, 2], [np.nan, np.nan], [3, 4]])


@pytest.mark.parametrize("metric", ["euclidean", "l1", "correlation", "mahalanobis", "haversine"])
def test_all_pairs_are_not_built(metric, monkeypatch):
    X, sizes = np.random.default_rng(0).random((3000, 2 if metric == "haversine" else 3)), []

    def solve(f, k, **options):
        sizes.append(len(pickle.dumps(f)))
        return fast.Result((0, 1), (0, 1), 1.0, 1.0, 0.0, "optimal", 1.0, True, "search")

    monkeypatch.setattr(fast, "solve", solve)
    assert list(ExemplarSelector(2, metric=metric).fit(X).labels_[:2]) == [0, 1]
    assert sizes[0] < 10 * X.nbytes


def test_exemplars_go_by_a_tables_index(table):
    X, _ = table
    selector = ExemplarSelector(2, options={"include": [107]}).fit(X)
    assert 107 in selector.result_.labels
    assert (selector.exemplars_ == X.loc[list(selector.result_.labels)].to_numpy()).all()


def test_without_scikit_learn_the_import_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import asfm.sklearn"
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert 'pip install ".[sklearn]"' in finished.stderr


@pytest.mark.parametrize("k", [3, "bic", "aic"])
def test_a_sample_weight_is_that_many_copies_of_its_row(table, k):
    (X, y), weights = table, np.arange(60) % 3 * 20
    ours = BestSubsetSelector(k).fit(X, y, sample_weight=weights).result_
    copied = BestSubsetSelector(k).fit(X.loc[X.index.repeat(weights)], y.to_numpy().repeat(weights)).result_
    assert (ours.labels, ours.value) == (copied.labels, pytest.approx(copied.value))
    assert len(ours.labels) > 2  # which only so many rows justify


def test_a_criterion_refuses_weights_that_add_up_to_one(table):
    with pytest.raises(fast.InputError, match="add up to only 1"):
        BestSubsetSelector("bic").fit(*table, sample_weight=np.full(60, 1 / 60))
