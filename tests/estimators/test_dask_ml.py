import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask_ml.model_selection import GridSearchCV, RandomizedSearchCV
from dask_ml.wrappers import ParallelPostFit
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import distcomplete as dc
from distcomplete.blocked.entries import all_entries
from distcomplete.estimators.validation import fold_numbers
from tests.model.helpers import entries, noisy_matrix, with_holes

VALUES = noisy_matrix(60, 20)
TABLE = with_holes(VALUES, 0.2)
ROWS, COLUMNS, Y, _ = entries(VALUES, ~np.isnan(TABLE))
X = np.column_stack([ROWS, COLUMNS])
FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.fixture
def current(client):
    with client.as_current():
        yield client


@pytest.mark.parametrize(
    ("kind", "options"), [(GridSearchCV, {}), (RandomizedSearchCV, {"n_iter": 2})]
)
def test_searches_on_a_cluster(kind, options, current):
    grid, where = {"max_rank": [0, 4]}, {"cv": FOLDS, "scheduler": current, **options}
    search = kind(dc.MatrixCompleter(), grid, **where).fit(da.from_array(X, (300, 2)), Y)
    assert search.best_params_ == {"max_rank": 4} and search.best_score_ > 0.8
    assert_allclose(search.predict(X), dc.MatrixCompleter(max_rank=4).fit(X, Y).predict(X))

    pipeline = make_pipeline(dc.LowRankImputer(), Ridge())
    search = kind(pipeline, {"lowrankimputer__max_rank": [0, 4]}, **where).fit(TABLE, VALUES[:, 0])
    assert search.best_params_ == {"lowrankimputer__max_rank": 4}


@pytest.mark.filterwarnings("ignore:every .* id asked for")
def test_parallel_post_fit_on_a_cluster(client):
    completer = ParallelPostFit(dc.MatrixCompleter()).fit(X, Y)
    lazy = completer.predict(da.from_array(X, (300, 2)))
    assert_allclose(client.compute(lazy).result(), completer.estimator.predict(X))

    frame = pd.DataFrame({"user": [f"u{k}" for k in ROWS], "item": COLUMNS})
    lazy = completer.fit(frame, Y).predict(dd.from_pandas(frame, npartitions=3))
    assert_allclose(client.compute(lazy).result(), completer.estimator.predict(frame))

    completer.predict_meta = np.empty(0)
    with warnings.catch_warnings(action="error", category=dc.DistcompleteWarning):
        completer.predict(dd.from_pandas(frame, npartitions=3))

    imputer = ParallelPostFit(dc.LowRankImputer()).fit(TABLE)
    lazy = imputer.transform(da.from_array(TABLE, ((25, 0, 35), 20)))
    assert_allclose(client.compute(lazy).result(), imputer.estimator.transform(TABLE), rtol=1e-5)


def test_cross_validation_equals_a_plain_loop(client):
    weights = np.random.default_rng(0).uniform(1, 2, len(Y))
    observations = dc.read((ROWS, COLUMNS, Y, weights))
    table = dc.cross_validate(observations, {"max_rank": [0, 4]}, folds=3, client=client, seed=1)
    assert table.max_rank.tolist() == [4, 0]
    folds, data = fold_numbers(observations, 3), all_entries(observations)
    scores = [
        dc.fit(tuple(each[folds != k] for each in data), max_rank=4, seed=1).evaluate(
            tuple(each[folds == k] for each in data)
        )
        for k in range(3)
    ]
    for name in ("rmse", "mae"):
        assert table[name][0] == pytest.approx(np.mean([each[name] for each in scores]))
    assert dc.fit(observations, holdout=1 / 3).summary["entries"] == np.count_nonzero(folds)


def test_cross_validation_on_threads_without_a_grid():
    (rmse,) = dc.cross_validate(TABLE.T, folds=4).rmse
    assert 4 < rmse < 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"folds": 900}, "too few"),
        ({"grid": {"rank": [1]}}, "max_rank"),
        ({"grid": {"max_rank": 1}}, "list"),
        ({"grid": {"penalty": [-1]}}, "positive"),
    ],
)
def test_cross_validation_refuses(options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.cross_validate(TABLE, **options)
