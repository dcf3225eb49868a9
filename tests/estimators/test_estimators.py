import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import distcomplete as dc
from distcomplete.tables.hidden import masks
from distcomplete.tables.learners import trees
from tests.model.helpers import entries, noisy_matrix, with_holes

VALUES = noisy_matrix(120, 20)
TABLE = with_holes(VALUES, 0.2)
ROWS, COLUMNS, Y, _ = entries(VALUES, ~np.isnan(TABLE))
X = pd.DataFrame({"user": ROWS + 2**60, "item": [f"i{k}" for k in COLUMNS]})

# docs/scikit-learn.md lists these too.
EXEMPT = {
    "MatrixCompleter": {
        "check_sample_weight_equivalence_on_dense_data": "its X holds fractions, which are not ids",
    }
}
if sklearn.__version__.startswith("1.7."):
    EXEMPT["MatrixCompleter"]["check_positive_only_tag_during_fit"] = (
        "in this release the check itself crashes on integer input, before it fits"
    )


@pytest.mark.filterwarnings("ignore::distcomplete.DistcompleteWarning")
@parametrize_with_checks(
    [dc.LowRankImputer(), dc.TableImputer(), dc.MatrixCompleter(id_columns=(0, 1))],
    expected_failed_checks=lambda estimator: EXEMPT.get(type(estimator).__name__, {}),
)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    # They make a hundred fits, and look at the interface alone.
    monkeypatch.setattr(masks, "MOST_ROUNDS", 1)
    monkeypatch.setattr(trees, "MOST_TREES", 4)
    check(estimator)


def test_the_completer_is_a_fit_of_the_same_entries():
    expected = dc.fit((X.user, X.item, Y), max_rank=3).predict(X.user, X.item)
    for given in (X, X.to_numpy(), X.to_numpy().tolist()):
        completer = dc.MatrixCompleter(max_rank=3).fit(given, Y)
        assert_array_equal(pickle.loads(pickle.dumps(completer)).predict(given), expected)
    wider = X.assign(time=0.5)[["time", "item", "user"]]
    picking = dc.MatrixCompleter(max_rank=3, id_columns=("user", "item"))
    assert_array_equal(picking.fit(wider, Y).predict(wider), expected)


def test_a_missing_id_is_refused_in_a_fit_and_cold_in_a_prediction():
    frame = pd.DataFrame({"user": [np.nan, 1, 2], "item": ["i0", None, "i0"]})
    with pytest.raises(dc.InputError, match="missing"):
        dc.MatrixCompleter().fit(frame, [1, 2, 3])
    completer = dc.MatrixCompleter().fit(X.assign(user=ROWS), Y)
    expected = completer.model_.predict([-1, 1, 2], ["i0", "?", "i0"])
    assert_array_equal(completer.predict(frame), expected)


def test_weights_count_and_zero_leaves_an_entry_out():
    spoiled = np.arange(len(Y)) % 5 == 0
    y = np.where(spoiled, 100 - Y, Y)
    dropped = dc.MatrixCompleter().fit(X, y, sample_weight=~spoiled)
    assert dropped.model_.summary["entries"] == (~spoiled).sum()
    light = dc.MatrixCompleter().fit(X, y, sample_weight=np.where(spoiled, 0.005, 1))
    assert light.score(X, Y) > 0.9 > dc.MatrixCompleter().fit(X, y).score(X, Y)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({}, X.assign(time=1), "id_columns"),
        ({}, X[["user"]], "a row id and a column id"),
        ({}, X.assign(user=0.5), "not an exact integer"),
        ({}, X[1:], "pairs"),
        ({"id_columns": ("user", "film")}, X, "film"),
        ({"id_columns": (0, 0)}, X, "two of the columns"),
        ({"max_rank": -1}, X, "max_rank"),
    ],
)
def test_the_completer_refuses(options, given, message):
    with pytest.raises(dc.InputError, match=message):
        dc.MatrixCompleter(**options).fit(given, Y)


@pytest.mark.parametrize("options", [{}, {"refine": False}], ids=str)
@pytest.mark.parametrize("shape", [(150, 20), (80, 100)])
def test_the_imputer_fills_new_rows_each_on_its_own(shape, options):
    values, units = noisy_matrix(*shape), np.geomspace(1e-3, 1e6, shape[1])
    table = with_holes(values, 0.2) * units
    imputer = pickle.loads(pickle.dumps(dc.LowRankImputer(**options).fit(table[30:])))
    filled, holes = imputer.transform(table[:30]), np.isnan(table[:30])
    assert_array_equal(filled[~holes], table[:30][~holes])
    assert np.sqrt(np.mean((filled / units - values[:30])[holes] ** 2)) < 1.5 * 4
    assert_allclose(imputer.transform(table[7:8]), filled[7:8], rtol=1e-5)
    blank = np.full((1, shape[1]), np.nan)
    assert_allclose(imputer.transform(blank)[0], np.nanmean(table[30:], axis=0))


def test_the_imputer_keeps_an_empty_column():
    table = np.column_stack([TABLE * np.geomspace(1, 1e9, 20), np.full(120, np.nan)])
    with pytest.warns(dc.DistcompleteWarning, match="x20, are filled with 0"):
        imputer = dc.LowRankImputer().fit(table)
    table[0, -1] = 7
    assert imputer.transform(table)[:2, -1].tolist() == [7, 0]


def test_a_pipeline_with_pandas_output():
    frame = pd.DataFrame(TABLE, index=np.arange(120)[::-1]).add_prefix("c").convert_dtypes()
    pipeline = make_pipeline(dc.LowRankImputer(), StandardScaler(), LinearRegression())
    pipeline.set_output(transform="pandas").fit(frame, VALUES.sum(axis=1))
    filled = pipeline[:-1].transform(frame)
    assert filled.index.equals(frame.index) and filled.columns.equals(frame.columns)
    assert pipeline.score(frame, VALUES.sum(axis=1)) > 0.98


def test_the_table_imputer_fills_new_rows_and_their_categories():
    frame = pd.DataFrame(TABLE[:, :6]).add_prefix("c").assign(id=[f"r{k}" for k in range(120)])
    side = np.where(VALUES[:, 0] > np.median(VALUES[:, 0]), "high", "low")
    frame["side"] = pd.Series(side).mask(np.arange(120) % 4 == 0).astype("category")
    frame["c1"] = frame.c1.round()
    imputer = dc.TableImputer(categories=True, whole_numbers=True).fit(frame[30:])
    filled = pickle.loads(pickle.dumps(imputer)).transform(frame[:30])
    pd.testing.assert_frame_equal(filled.where(frame[:30].notna()), frame[:30])
    assert filled.notna().all(axis=None) and (filled.c1 % 1 == 0).all()
    assert (filled.side == side[:30])[::4].mean() > 0.7
    misses = (filled.iloc[:, :6] - VALUES[:30, :6]).to_numpy()[np.isnan(TABLE[:30, :6])]
    assert np.sqrt(np.mean(misses**2)) < 0.7 * VALUES[:, :6].std(axis=0).mean()
    pd.testing.assert_frame_equal(imputer.transform(frame[4:5]), filled[4:5], rtol=1e-4)


def test_a_pickle_names_only_what_is_public_and_has_a_version():
    fitted = [each().fit(TABLE[:40, :3]) for each in (dc.LowRankImputer, dc.TableImputer)]
    for estimator in [*fitted, dc.MatrixCompleter().fit(X, Y)]:
        words = {word for _, word, _ in pickletools.genops(pickle.dumps(estimator))}
        modules = {word for word in words if str(word).startswith("distcomplete.")}
        assert modules <= {dc.Model.__module__}
        later = estimator.__getstate__() | {"_distcomplete_format": 99}
        with pytest.raises(dc.StoreError, match="format 99"):
            type(estimator)().__setstate__(later)


def test_the_rest_works_without_the_extra():
    code = """
import sys
sys.modules["sklearn"] = None
from distcomplete import *
import distcomplete, inspect
inspect.getmembers(distcomplete), fill([[k % 7, k % 5 or float("nan")] for k in range(40)])
distcomplete.LowRankImputer
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'distcomplete[sklearn]'" in result.stderr.splitlines()[-1]
    assert "line 7" in result.stderr
