"""Rows and columns each belong to one of a few kinds, which sets most of their factors."""

import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from distcomplete.features.pattern import clustering
from distcomplete.linalg.inference import Posterior
from distcomplete.training import pages
from tests.helpers import problem_of

SHAPE, KINDS, NEW = (900, 260), 6, 30  # The last ids of each side have no entries.
RANDOM = np.random.default_rng(0)
KIND_OF = [RANDOM.integers(KINDS, size=size) for size in SHAPE]
LEFT, RIGHT = (
    RANDOM.normal(size=(KINDS, 3))[kinds] + RANDOM.normal(0, 0.3, (len(kinds), 3))
    for kinds in KIND_OF
)
TRUTH = LEFT @ RIGHT.T
CENTRES = [
    pd.DataFrame(own).groupby(kinds).transform("mean").to_numpy()
    for own, kinds in zip((LEFT, RIGHT), KIND_OF, strict=True)
]
BY_KINDS = CENTRES[0] @ CENTRES[1].T  # the best that features alone could do
VALUES = TRUTH + RANDOM.normal(0, 1.0, SHAPE)
ALIKE = KIND_OF[0][:, None] == KIND_OF[1]
DRAWS = RANDOM.random(SHAPE)
AT_RANDOM, BY_KIND = DRAWS < 0.05, np.where(ALIKE, 0.2, 0.01) > DRAWS
ROWS, COLUMNS = (
    pd.DataFrame({"id": range(len(kinds)), "kind": [f"k{kind}" for kind in kinds]})
    for kinds in KIND_OF
)
BOTH = {"row_features": ROWS, "column_features": COLUMNS}
OLD, FRESH = slice(-NEW), slice(-NEW, None)


def entries(mask, rows=OLD):
    kept = np.zeros(SHAPE, bool)
    kept[rows, OLD] = mask[rows, OLD]
    return *np.nonzero(kept), VALUES[kept]


def pairs(rows, columns):
    grid = np.meshgrid(np.arange(SHAPE[0])[rows], np.arange(SHAPE[1])[columns], indexing="ij")
    return grid[0].ravel(), grid[1].ravel()


def error(model, rows=OLD, columns=OLD):
    where = pairs(rows, columns)
    return np.sqrt(np.mean((model.predict(*where) - TRUTH[where]) ** 2))


@cache
def fitted(features=True, mask="random"):
    return dc.fit(entries(AT_RANDOM if mask == "random" else BY_KIND), **BOTH if features else {})


@pytest.mark.parametrize("route", ["default", "transposed", "not refined"])
def test_ids_without_entries_are_predicted_from_their_features(route):
    rows, columns, values = entries(AT_RANDOM)
    where = pairs(FRESH, FRESH)
    if route == "transposed":
        model = dc.fit((columns, rows, values), row_features=COLUMNS, column_features=ROWS)
        predicted = model.predict(*where[::-1])
    else:
        refine = False if route == "not refined" else None
        predicted = dc.fit((rows, columns, values), refine=refine, **BOTH).predict(*where)
    margin = 1.6 if route == "not refined" else 1.3  # Thresholding shrinks the factors.
    assert np.std(predicted - TRUTH[where]) < margin * np.std((BY_KINDS - TRUTH)[where])


def test_features_help_ids_with_few_entries_and_noise_does_no_harm():
    assert error(fitted()) < 0.85 * error(fitted(False))
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(SHAPE[0], 5))).add_prefix("x")
    model = dc.fit(entries(AT_RANDOM), row_features=noise.rename_axis("id").reset_index())
    assert error(model) < 1.002 * error(fitted(False))
    assert model.summary["row_features"]["strongest"] == []


def test_the_pattern_is_used_only_where_it_tells_and_fold_in_uses_it():
    model = fitted(False, "by kind")
    assert model.summary["pattern_features"] and not fitted(False).summary["pattern_features"]
    # With values that count for nothing, only the pattern can tell a new row's kind.
    rows, columns, values = entries(BY_KIND, FRESH)
    frame = pd.DataFrame({"row": rows, "column": columns, "value": 0 * values, "weight": 1e-6})
    folded = model.fold_in(frame, weight_column="weight")
    assert error(folded, FRESH) < 0.85 * TRUTH[FRESH, OLD].std()
    again = dc.fit(entries(BY_KIND), warm_start=model)
    assert again.summary["pattern_features"] and error(again) < 1.05 * error(model)


def test_one_product_tells_whether_the_pattern_knows_the_factors():
    found = []
    for mask in AT_RANDOM, BY_KIND:
        posed = problem_of((*np.nonzero(mask), VALUES[mask]), dtype=np.float32)
        panels = posed.rows.map(Posterior.certain, posed.rows.spread(LEFT))
        found.append(clustering(posed, 0, panels))
    assert found[0] < 0.003 and found[1] > 0.2


def test_every_use_of_a_model_knows_the_described_ids(tmp_path, monkeypatch):
    model, where = fitted(), pairs(slice(5), FRESH)
    assert model.shape == SHAPE and model.is_cold(*where).all() and not model.is_cold(0, 0)
    facts = model.summary["column_features"]
    assert (facts["without_entries"], facts["columns"][0]["name"]) == (NEW, "kind")
    predicted = model.predict(*where)
    assert model.to_dask()[:5, FRESH].compute().ravel() == pytest.approx(predicted, abs=1e-5)
    assert model.truncate(2).predict(*where).std() > 0.5 * predicted.std()
    lists = model.recommend([3, SHAPE[0] - 1], top=SHAPE[1])
    assert len(lists) == 2 * SHAPE[1] - AT_RANDOM[3, OLD].sum()
    assert lists.groupby("row")["prediction"].is_monotonic_decreasing.all()
    cold = pairs(OLD, FRESH)
    lower, upper = model.interval(*cold)
    assert ((lower <= VALUES[cold]) & (VALUES[cold] <= upper)).mean() > 0.87

    monkeypatch.setattr(pages, "SHORT", 100)  # so that the saved sides are read in pages
    monkeypatch.setattr(pages, "PAGE_IDS", 128)
    copy = pickle.loads(pickle.dumps(model))
    copy.save(tmp_path / "model")
    twins = COLUMNS[FRESH].assign(id=lambda frame: frame["id"] + 1000)
    grown = dc.load(tmp_path / "model").fold_in(column_features=twins)
    grown.save(tmp_path / "grown")
    grown = dc.load(tmp_path / "grown")
    assert grown.predict(where[0], where[1] + 1000) == pytest.approx(predicted, abs=1e-5)
    assert len(grown.recommend([3], top=1000)) == SHAPE[1] + NEW - AT_RANDOM[3, OLD].sum()


def test_a_folded_row_starts_from_its_features():
    few = entries(DRAWS < 0.008, FRESH)
    renamed = few[0] + 1000, *few[1:]
    known = fitted().fold_in(few)
    given = fitted().fold_in(renamed, row_features=ROWS[FRESH].assign(id=lambda f: f["id"] + 1000))
    rows, columns = pairs(np.unique(few[0]), OLD)
    assert given.predict(rows + 1000, columns) == pytest.approx(known.predict(rows, columns))
    without = fitted().fold_in(renamed).predict(rows + 1000, columns)
    assert error(known, np.unique(few[0])) < 0.7 * np.std(without - TRUTH[rows, columns])


def test_fold_in_refuses_features_that_the_model_cannot_use():
    with pytest.raises(dc.InputError, match="fit it with --row-features"):
        fitted(False).fold_in(row_features=ROWS)
    with pytest.raises(dc.InputError, match="has no column 'kind'"):
        fitted().fold_in(row_features=ROWS.rename(columns={"kind": "sort"}))
    with pytest.raises(dc.InputError, match="nothing to fold in"):
        fitted().fold_in()


def test_clicks_rank_new_columns_and_serve_new_rows():
    model = dc.fit(entries(BY_KIND)[:2], max_rank=12, **BOTH)
    new_columns, new_rows = COLUMNS["id"][FRESH].tolist(), ROWS["id"][FRESH].tolist()
    for lists in model.recommend(top=2, allow=new_columns), model.recommend(new_rows, top=5):
        assert ALIKE[lists["row"], lists["column"]].mean() > 0.8  # Chance is a sixth.
    lists = model.recommend([0, 1], top=SHAPE[1], explain=1)
    assert len(lists) == 2 * SHAPE[1] - BY_KIND[:2, OLD].sum()
    assert lists.groupby("row")["score"].is_monotonic_decreasing.all()
    scores = model.score(lists["row"], lists["column"])
    assert scores == pytest.approx(lists["score"].to_numpy(), abs=1e-5)
    best = lists[lists["column"].isin(new_columns)].iloc[0]
    assert KIND_OF[1][int(best["because_1"])] == KIND_OF[1][int(best["column"])]


def test_a_checkpoint_resumes_in_the_stage_and_only_with_the_same_features(tmp_path):
    whole, data = fitted(), entries(AT_RANDOM)
    stop = [record["stage"] for record in whole.history].index("features") + 1
    saving = {"checkpoint": tmp_path / "checkpoint", "checkpoint_every": 0}
    with pytest.warns(dc.DistcompleteWarning, match="did not converge"):
        dc.fit(data, max_iter=stop, **BOTH, **saving)
    resumed, where = dc.fit(data, **BOTH, **saving), pairs(slice(9), slice(None))
    assert resumed.summary["resumed_from"] == stop
    assert np.array_equal(resumed.predict(*where), whole.predict(*where))
    with warnings.catch_warnings(record=True) as caught:
        dc.fit(data, max_iter=1, **saving)
    assert "is of another fit" in str(caught[0].message)


def test_a_cluster_gives_the_same_model(client):
    model, where = dc.fit(entries(BY_KIND), client=client, **BOTH), pairs(FRESH, slice(None))
    assert np.array_equal(model.predict(*where), fitted(True, "by kind").predict(*where))


def test_from_files_to_a_report_and_a_new_column(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    columns = dict(zip(("user", "item", "rating"), entries(AT_RANDOM), strict=True))
    pd.DataFrame(columns).to_csv("ratings.csv", index=False)
    COLUMNS[OLD].to_csv("items.csv", index=False)
    COLUMNS[FRESH].to_csv("new.csv", index=False)
    line = "fit ratings.csv model --column-features items.csv --holdout 0.1 --report report.html"
    assert main(line.split()) == 0
    assert "what mattered: kind 100%" in capsys.readouterr().out
    assert "kind = k" in Path("report.html").read_text()
    assert main(["fold-in", "model", "--column-features", "new.csv", "--out", "grown"]) == 0
    assert error(dc.load("grown"), columns=FRESH) < 0.8 * error(dc.load("model"), columns=FRESH)


def test_a_number_far_beyond_the_others_does_not_lift_a_column_above_them():
    """The first column has one entry, and the second none."""
    random = np.random.default_rng(0)
    ages = np.r_[40, 40, random.normal(size=298)]
    seen = random.random((200, 300)) < 0.15
    seen[:, :2], seen[0, 0] = False, True
    values = 3 + 0.5 * ages.clip(max=1) + random.normal(0, 1, seen.shape)
    table = pd.DataFrame({"id": range(300), "age": ages})
    model = dc.fit((*np.nonzero(seen), values[seen]), column_features=table, clip=False)
    biases = model.factors("columns").set_index("id").bias.sort_index()
    assert biases[2:].median() < biases[:2].min() and biases[:2].max() < biases[2:].max() + 0.1
