import json

import numpy as np
import pytest
from sklearn.metrics import ndcg_score

import distcomplete as dc
from distcomplete.model.evaluation import diagnose
from tests.model import helpers
from tests.model.helpers import EMPTY_COLUMN, EMPTY_ROW, both_orientations, case, entries


def unseen(traits, height=None, width=None):
    """A corner of the matrix may be blocked along another side than the model is."""
    model, values, weights = case(traits)
    return model, entries(values[:height, :width], weights[:height, :width] == 0)[:3]


@both_orientations
@pytest.mark.parametrize("corner", [(30, 20), (20, 30)])
def test_scores_match_plain_formulas(traits, corner):
    model, (rows, columns, values) = unseen(traits, *corner)
    with helpers.blocks(3):
        scores = model.evaluate((rows, columns, values), level=0.8)
    errors, (lower, upper) = (
        model.predict(rows, columns) - values,
        model.interval(rows, columns, 0.8),
    )
    expected = {
        "entries": len(values),
        "cold": np.sum((rows == EMPTY_ROW) | (columns == EMPTY_COLUMN)),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mae": np.abs(errors).mean(),
        "nmae": np.abs(errors).mean() / np.ptp(case(traits).values[case(traits).weights > 0]),
        "level": 0.8,
        "coverage": np.mean((lower <= values) & (values <= upper)),
        "width": np.mean(upper - lower),
    }
    assert all(0.6 < scores.pop(f"coverage_{end}") <= 1 for end in ("low", "high"))
    assert json.loads(json.dumps(scores)) == pytest.approx(expected)


def test_intervals_are_skipped_on_request_or_where_there_are_none():
    model, test = unseen("tall")
    plain = {"entries", "cold", "rmse", "mae", "nmae"}
    assert (
        model.evaluate(test, level=None).keys() == model.truncate(1).evaluate(test).keys() == plain
    )
    assert diagnose(model.truncate(1), test)["by_level"] == []


@both_orientations
@pytest.mark.parametrize(("top", "relevant"), [(5, None), (12, 55.0), (500, 30.0)])
def test_ranking_scores_match_brute_force_and_scikit_learn(traits, top, relevant):
    model, values, weights = case(traits)
    with helpers.blocks(3):
        scores = model.evaluate(unseen(traits)[1], top=top, relevant=relevant)
    threshold = values[weights > 0].mean() if relevant is None else relevant
    liked = (weights == 0) & (values >= threshold)
    # Spare columns, which nobody likes, take the places that a short list leaves.
    liked = np.pad(liked, ((0, 0), (0, top)))
    order = np.pad(np.zeros(values.shape), ((0, 0), (0, top)), constant_values=0.5)
    for row, columns in enumerate(helpers.brute_force_lists(model, weights, top)):
        order[row, columns] = np.arange(len(columns), 0, -1)
    liked, order = liked[liked.any(axis=1)], order[liked.any(axis=1)]
    hits = (liked & (order >= 1)).sum(axis=1)
    assert scores["relevant"] == pytest.approx(threshold)
    assert scores["ranked_rows"] == len(liked)
    assert scores["precision"] == pytest.approx(hits.mean() / top)
    assert scores["recall"] == pytest.approx(np.mean(hits / liked.sum(axis=1)))
    assert scores["ndcg"] == pytest.approx(ndcg_score(liked, order, k=top))


def test_nothing_relevant_is_reported():
    model, test = unseen("tall")
    with pytest.warns(dc.DistcompleteWarning, match="no entry is at or above"):
        assert model.evaluate(test, top=3, relevant=1e9)["ndcg"] is None


@pytest.mark.parametrize("shape", [(50, 30), (30, 50)])
def test_a_holdout_scores_exactly_what_the_fit_left_out(shape):
    values = helpers.noisy_matrix(*shape)
    model = dc.fit(values, holdout=0.3)
    left_out = model.recommend(top=100)
    errors = left_out.prediction - values[left_out.row, left_out.column]
    scores = model.evaluate(values, holdout=0.3)
    assert scores["entries"] == values.size - model.summary["entries"] == len(errors)
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    with pytest.warns(dc.DistcompleteWarning, match="may include entries"):
        model.evaluate(values, holdout=0.5)
    with pytest.raises(dc.InputError, match="no entries to score"):
        model.evaluate(values, holdout=1e-12)


def test_the_diagnosis_splits_the_same_errors():
    model, (rows, columns, values) = unseen("tall")
    diagnosis = diagnose(model, (rows, columns, values))
    counts = np.count_nonzero(case("tall").weights, axis=1)[rows]
    errors = model.predict(rows, columns) - values
    assert sum(band["entries"] for band in diagnosis["by_activity"]) == len(values)
    for band in diagnosis["by_activity"]:
        inside = (band["least"] <= counts) & (counts <= band["most"])
        assert band["rmse"] == pytest.approx(np.sqrt(np.mean(errors[inside] ** 2)))
    for interval in diagnosis["by_level"]:
        scores = model.evaluate((rows, columns, values), level=interval["level"])
        assert interval.items() <= scores.items()


def test_says_so_if_every_id_is_unknown():
    with pytest.warns(dc.DistcompleteWarning, match="every column id .* 'x'"):
        assert case("tall").model.evaluate(([0, 1], ["x", "y"], [1.0, 2.0]))["cold"] == 2


@pytest.mark.parametrize(
    "options",
    [
        {"holdout": 0},
        {"holdout": 1},
        {"level": 95},
        {"top": 0},
        {"relevant": 3},
        {"top": 3, "relevant": float("nan")},
        {"levle": 0.5},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    model, test = unseen("tall")
    with pytest.raises(dc.InputError, match=list(options)[-1]):
        model.evaluate(test, **options)
