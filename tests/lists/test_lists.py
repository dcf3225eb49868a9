"""Lists by relevance, filters, visitors, reasons, similar ids and vectors."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import distcomplete as dc
from distcomplete.lists import metrics
from tests.clicks import GROUPS, all_scores, as_lists, best_by, fitted, ndcg, pairs, split
from tests.model.helpers import dense

TRAIN, TEST = split()
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"


@cache
def rated():
    """Columns from 75 on are liked, and the others are not."""
    rows, columns = np.nonzero(TRAIN)
    noise = np.random.default_rng(0).normal(0, 0.5, len(rows))
    return dc.fit((rows, columns, 2 + 2 * (columns >= 75) + columns / 150 + noise), clip=False)


def order_of(kind):
    model = fitted() if kind == "clicks" else rated()
    by = "prediction" if kind == "prediction" else "relevance"
    return model, by, dense(model) if kind == "prediction" else all_scores(model)


every_order = pytest.mark.parametrize("kind", ["clicks", "ratings", "prediction"])


@every_order
def test_filters_give_the_best_of_what_is_left(kind):
    model, by, scores = order_of(kind)
    random = np.random.default_rng(2)
    (stock, banned), (allowed, denied) = (
        random.random((2, 150)) < 0.5,
        random.random((2, 240, 150)) < 0.4,
    )
    as_dict = {row: np.flatnonzero(own) for row, own in enumerate(denied[:100])}
    cases = [
        ({}, False),
        ({"allow": np.flatnonzero(stock), "deny": {*np.flatnonzero(banned)}}, ~stock | banned),
        ({"allow": pairs(allowed), "deny": pairs(denied)}, ~allowed | denied),
        ({"allow": pairs(allowed), "deny": pd.Series(np.flatnonzero(banned))}, ~allowed | banned),
        ({"deny": as_dict}, denied & (np.arange(240) < 100)[:, None]),
    ]
    for filters, barred in cases:
        lines = model.recommend(top=4, by=by, **filters)
        assert as_lists(lines) == best_by(scores, TRAIN | barred, 4)
        assert (
            list(lines)
            == ["row", "rank", "column", "prediction", "score"][: 4 + (by == "relevance")]
        )
        assert lines.iloc[:, -1].tolist() == pytest.approx(scores[lines["row"], lines["column"]])


def test_a_list_does_not_depend_on_the_other_rows_asked_for():
    alone = fitted().recommend(17)
    assert alone.equals(fitted().recommend().query("row == 17").reset_index(drop=True))


def test_relevance_from_ratings_follows_both_taste_and_liking():
    relevant, predicted = (rated().recommend(top=3, by=by) for by in ("relevance", None))
    own = [
        (each["row"] % GROUPS == each["column"] % GROUPS).mean() for each in (relevant, predicted)
    ]
    assert own[0] > 0.9 > 0.5 > own[1]
    assert (
        (relevant["column"] >= 75).mean() > 0.9 > (fitted().recommend(top=3)["column"] >= 75).mean()
    )


@pytest.mark.parametrize("name", ["model.zarr", "model-wide.zarr"])
def test_a_model_of_format_1_lists_by_relevance(name):
    model = dc.load(FORMAT_1 / name)
    relevant, predicted = (model.recommend(top=10**6, by=by) for by in ("relevance", None))
    assert relevant.groupby("row")["score"].is_monotonic_decreasing.all()
    assert len(relevant.merge(predicted, on=["row", "column", "prediction"])) == len(predicted)


@pytest.mark.parametrize(
    "text", ["3\n5\n8\n", "item\n3\n5\n8\n", '"3"\r\n"5"\r\n\r\n"8"', "item,user\n3,1\n5,1\n8,1\n"]
)
def test_a_filter_may_be_a_file(text, tmp_path):
    (tmp_path / "ids.csv").write_text(text)
    pd.DataFrame({"item": [3, 5, 8]}).to_parquet(tmp_path / "ids.parquet")
    pd.DataFrame({"item": [3, 5, 8]}).to_feather(tmp_path / "ids.feather")
    expected = fitted().recommend(1, allow=[3, 5, 8])
    for name in "ids.csv", "ids.parquet", "ids.feather":
        assert len(expected) and fitted().recommend(1, allow=tmp_path / name).equals(expected)


@pytest.mark.parametrize("more", [{"name": [*"abc"]}, {"stock": [1, 2, 3], "price": 2.5}])
def test_a_table_of_products_is_a_filter_for_all_rows(more, tmp_path):
    products, model = pd.DataFrame({"sku": [3, 5, 8], **more}), fitted()
    products.to_csv(tmp_path / "products.csv", index=False)
    for name in "allow", "deny":
        expected = model.recommend(range(9), top=150, **{name: [3, 5, 8]})
        for given in products, pl.from_pandas(products), tmp_path / "products.csv":
            assert model.recommend(range(9), top=150, **{name: given}).equals(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["", "sku\n", "sku,name\n"])
def test_a_header_alone_denies_nothing(text, tmp_path):
    (tmp_path / "none.csv").write_text(text)
    assert fitted().recommend(1, deny=tmp_path / "none.csv").equals(fitted().recommend(1))


def test_no_list_is_empty_or_unfiltered_in_silence():
    model = fitted()
    with pytest.raises(dc.InputError, match=r"allow: no id matches .* first is 'x'.* look like 0"):
        model.recommend(allow=["x", "y"])
    with pytest.raises(dc.InputError, match="allow: the list is empty"):
        model.recommend(allow=[])
    with pytest.raises(dc.InputError, match="deny: there is no file"):
        model.recommend(deny="item-7")
    with pytest.warns(dc.DistcompleteWarning, match="deny: no id matches"):
        model.recommend(deny=["x"])
    with pytest.warns(dc.DistcompleteWarning, match="deny: it is read as pairs.* first is 'Lamp'"):
        model.recommend(deny=pd.DataFrame({"name": ["Lamp", "Desk"], "sku": [3, 5]}))
    with pytest.warns(dc.DistcompleteWarning, match="allow: 1 column ids are unknown"):
        model.recommend(1, allow=[*range(150), 999])
    with pytest.warns(dc.DistcompleteWarning, match="1 of 2 rows, such as 2, get no list"):
        assert set(model.recommend([1, 2], allow={1: range(150)})["row"]) == {1}


def test_an_unknown_row_gets_the_most_popular_that_it_is_allowed():
    with pytest.warns(dc.DistcompleteWarning, match="they get the most popular"):
        lines = fitted().recommend([1, "new"], top=5, deny={"new": [0, 1, 2]})
    popular = [j for j in np.argsort(-TRAIN.sum(axis=0), kind="stable") if j > 2]
    assert as_lists(lines)["new"] == popular[:5]


def test_a_visitor_gets_the_list_of_a_row_with_those_clicks():
    model, own = fitted(), np.flatnonzero(TRAIN[7])
    expected = model.recommend(7)[["column", "score"]]
    folded = model.fold_in(pd.DataFrame({"user": 1000, "item": own}))
    for lines in (
        model.recommend(clicks=own),
        model.recommend(clicks={"v": own}),
        folded.recommend(1000),
    ):
        assert lines[["column", "score"]].equals(expected)
    assert folded.recommend(range(240)).equals(model.recommend())
    for each in model, rated():
        lines = each.recommend(clicks=[2, 8, 14], top=3, by="relevance")
        assert (lines["column"] % GROUPS == 2).all() and not lines["column"].isin([2, 8, 14]).any()


def test_the_reasons_are_the_rows_own_columns_that_are_most_like_the_listed_one():
    model, own = fitted(), np.flatnonzero(TRAIN[7])
    lines = model.recommend(7, explain=len(own) + 1)
    assert lines.iloc[:, -1].isna().all() and (lines["because_1"][:3] % GROUPS == 1).all()
    for line in lines[:3].itertuples():
        alike = model.similar(line.column, top=3, allow=own)["similar"].tolist()
        assert line.because_1 in alike and line.because_2 in own
    assert model.recommend(explain=2).query("row == 7")["because_2"].tolist() == [*lines.because_2]


@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize("by", ["relevance", "prediction"])
def test_similar_takes_filters(side, by):
    from tests.model.helpers import case

    model = fitted() if by == "relevance" else case("tall").model
    order = model.similar(7, side, 1000)["similar"].tolist()
    for filters, kept in (
        ({"allow": order[5:], "deny": order[6:9]}, order[5:6] + order[9:12]),
        ({"allow": {7: [*order[2:5], order[2]]}, "deny": {7: order[3:4]}}, order[2:5:2]),
    ):
        assert model.similar(7, side, 4, **filters)["similar"].tolist() == kept


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_similar_ids_share_a_taste_and_their_cosine_is_symmetric(side):
    lines = fitted().similar(side=side, top=1000)
    nearest = lines.query("rank == 1")
    assert (nearest["id"] % GROUPS == nearest["similar"] % GROUPS).mean() > 0.9
    cosines = lines.pivot(index="id", columns="similar", values="score").to_numpy()
    assert np.isnan(cosines.diagonal()).all()
    np.testing.assert_allclose(cosines, cosines.T, atol=1e-5)


def test_twins_have_cosine_1_and_unknown_ids_are_named():
    model = dc.fit(pairs(np.column_stack([TRAIN, TRAIN[:, 9]])))
    with pytest.warns(dc.DistcompleteWarning, match="1 of 2 ids are unknown"):
        lines = model.similar([9, 999], top=1)
    assert lines.to_numpy().tolist() == [[9, 1, 150, pytest.approx(1, abs=1e-4)]]
    with pytest.raises(dc.InputError, match="every id asked for is unknown"):
        model.similar("x")


def test_similar_ratings_are_the_cosines_of_the_factors():
    from tests.model.helpers import case

    model = case("tall").model
    factors = model.factors("columns").iloc[:, 2:].to_numpy()
    lengths = np.linalg.norm(factors, axis=1)
    cosines = factors @ factors[7] / np.maximum(lengths * lengths[7], 1e-30)
    lines = model.similar(7, top=4, by="prediction")
    assert lines["similar"].tolist() == np.argsort(-cosines)[1:5].tolist()
    np.testing.assert_allclose(lines["score"], cosines[lines["similar"]], atol=1e-5)


@every_order
def test_vectors_keep_the_order_as_closely_as_they_say(kind):
    model, by, scores = order_of(kind)
    vectors = model.vectors(by)
    products = vectors.rows.iloc[:, 1:].to_numpy() @ vectors.columns.iloc[:, 1:].to_numpy().T
    near, exact = best_by(products, TRAIN, 10), best_by(scores, TRAIN, 10)
    shared = np.mean([len({*near[row]} & {*exact[row]}) / 10 for row in exact])
    assert vectors.agreement == pytest.approx(shared, abs=2e-3)
    assert shared > {"clicks": 0.8, "ratings": 0.3, "prediction": 0.999}[kind]


def test_evaluate_scores_the_lists_beside_the_most_popular(monkeypatch):
    model, judged = fitted(), TEST.any(axis=1)
    scores = model.evaluate(pairs(TEST))
    popular = best_by(np.tile(TRAIN.sum(axis=0), (240, 1)), TRAIN, 20)
    for prefix, lists in ("", as_lists(model.recommend(top=20))), ("popular_", popular):
        found = {name: scores[prefix + name] for name in metrics.NAMES}
        own = [(row, lists[row]) for row in np.flatnonzero(judged)]
        assert found["ndcg"] == pytest.approx(ndcg(lists, TEST, 20))
        assert found["recall"] == pytest.approx(
            np.mean([TEST[i, j].sum() / TEST[i].sum() for i, j in own])
        )
        assert found["catalogue_coverage"] == len({j for _, js in own for j in js}) / 150
    assert scores["ranked_rows"] == judged.sum() and scores["ndcg"] > 2 * scores["popular_ndcg"]
    monkeypatch.setattr(metrics, "MOST_ROWS", 120)
    sampled = model.evaluate(pairs(TEST))
    assert 80 < sampled["ranked_rows"] < 150 and abs(sampled["ndcg"] - scores["ndcg"]) < 0.08
