"""Wild values: they are found, named and shrugged off, and clean data is left alone."""

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.datasets.generate import skewed_ratings
from distcomplete.losses.functions import Robust
from tests.helpers import completed, low_rank, observe, relative_error

pytestmark = pytest.mark.filterwarnings("error::distcomplete.DistcompleteWarning")


@pytest.fixture(scope="module")
def ratings():
    entries = skewed_ratings(800, 300, 40_000)
    train = np.random.default_rng(0).random(len(entries[0])) < 0.8
    return tuple(tuple(each[side] for each in entries) for side in (train, ~train))


@pytest.mark.parametrize("loss", [Robust(), Robust(knee=1.5)], ids=str)
def test_the_gradient_is_the_values_slope(loss):
    r = np.linspace(-30, 30, 77)
    slopes = (loss.value(r + 1e-6) - loss.value(r - 1e-6)) / 2e-6
    np.testing.assert_allclose([loss.gradient(r), loss.weight(r) * r], [slopes] * 2, atol=1e-5)


@pytest.mark.parametrize(("count", "factor"), [(32, 10), (3, 2500), (1, -1e30)])
@pytest.mark.parametrize("route", ["default", "convex"])
def test_wild_values_cost_next_to_nothing(ratings, count, factor, route):
    ((rows, columns, values), test), options = ratings, {"refine": route != "convex"}
    wild, spoilt = np.random.default_rng(1).choice(len(values), count, replace=False), values.copy()
    spoilt[wild] *= factor
    clean = dc.fit((rows, columns, values), **options)
    with pytest.warns(dc.DistcompleteWarning, match="far outside") as caught:
        model = dc.fit((rows, columns, spoilt), **options)
    assert any(f"row {rows[k]}, column {columns[k]}" in str(caught[0].message) for k in wild)
    assert (clean.summary["loss"], model.summary["loss"]) == ("squared", "robust")
    scores = model.evaluate(test)
    assert scores["rmse"] < 1.005 * clean.evaluate(test)["rmse"]
    assert scores["coverage"] == pytest.approx(0.9, abs=0.02)


def test_a_wide_matrix_names_its_own_rows(ratings):
    rows, columns, values = ratings[0]
    with pytest.warns(dc.DistcompleteWarning, match=f"row {columns[0]}, column {rows[0]}\\."):
        dc.fit((columns, rows, np.r_[1e4, values[1:]]), max_rank=0)


def test_large_values_that_the_matrix_explains_are_not_wild():
    random = np.random.default_rng(0)
    truth = random.lognormal(size=(300, 2)) @ random.lognormal(size=(2, 200))
    assert dc.fit(observe(truth, 0.3)).summary["loss"] == "squared"


def test_asked_for_it_finds_gross_errors_within_the_range():
    truth, random = low_rank(200, 150, 3), np.random.default_rng(2)
    spoilt = np.where(random.random(truth.shape) < 0.03, random.normal(0, 2, truth.shape), truth)
    table = observe(spoilt, 0.4, noise=0.01)
    squared, robust = (
        completed(dc.fit(table, loss=loss), truth.shape) for loss in ("squared", "robust")
    )
    assert relative_error(robust, truth) < relative_error(squared, truth) / 5


def test_the_command_lists_the_wild_entries(ratings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(dict(zip(("user", "item", "rating"), ratings[0], strict=True)))
    frame.loc[[5, 500, 5000], "rating"] = 90, -700, 60
    frame.to_csv("ratings.csv", index=False)
    assert main(["fit", "ratings.csv", "model"]) == 0
    assert main(["outliers", "model", "ratings.csv", "--top", "4", "--out", "worst.csv"]) == 0
    worst = pd.read_csv("worst.csv")
    np.testing.assert_array_equal(worst.iloc[:3, :3], frame.loc[[500, 5, 5000]])
    assert worst.surprise[0] < -100 and abs(worst.surprise[3]) < 6
