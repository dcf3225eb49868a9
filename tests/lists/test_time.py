"""Lists from events with times, an order or kinds."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.lists.query import Pairs
from distcomplete.lists.ranker import ORDERED
from distcomplete.solvers.ranking import stages
from tests.model.helpers import blocks

DAY = 86_400


@cache
def log(days=40):
    """A row takes a hit of the time, the column after its last, or its own favourite again."""
    random, lines = np.random.default_rng(0), []
    for row in range(400):
        column = random.integers(60)
        for day in np.sort(random.choice(days, 12, replace=False)):
            options = 60 + (day + random.integers(12)) // 3, (column + 1) % 60, row % 60
            taken = options[kind := random.choice(3, p=[0.3, 0.5, 0.2])]
            column = taken if kind == 1 else column
            lines.append((row, taken, 1_700_000_000 + day * DAY + row))
    return pd.DataFrame(lines, columns=["user", "item", "timestamp"])


@cache
@blocks(3)
def held_out():
    return dc.fit(log(), split="time", holdout=0.1)


def test_lists_win_the_next_period_and_the_fit_says_by_how_much():
    model, summary = held_out(), held_out().summary
    scores = model.evaluate(log(), holdout=0.1)
    past, future = (log().query(f"timestamp {side} {scores['cut']}") for side in ("<=", ">"))
    assert len(future) == 480 and summary["validation_cut"] < scores["cut"]
    assert scores["after"].startswith("2023-12") and summary["validation_after"] < scores["after"]
    assert scores["ndcg"] > 1.2 * scores["trending_ndcg"] > 1.2 * scores["popular_ndcg"]
    assert scores["ndcg"] > 1.2 * dc.fit(past, time_column="none").evaluate(future)["ndcg"]
    assert 0.7 < summary["validation_ndcg"] / scores["ndcg"] < 1.4
    assert scores["ndcg"] == model.evaluate(future)["ndcg"]


def test_unknown_rows_get_the_trend_and_a_visitors_last_click_counts_most():
    with pytest.warns(dc.DistcompleteWarning, match="unknown"):
        assert set(held_out().recommend("new", top=2)["column"]) < {71, 72, 73, 74}
    for clicks in [9, 10, 28, 29, 30], [29, 30, 8, 9, 10]:
        assert held_out().recommend(clicks=clicks, allow=range(60))["column"][0] == clicks[-1] + 1


def test_repeats_bring_a_rows_favourite_back():
    model = held_out()
    assert 0.15 < model.summary["repeat_share"] < 0.5
    lines = model.recommend(top=5, repeats=True)
    assert (lines["column"] == lines["row"] % 60).sum() > 200
    again = model.evaluate(log(), holdout=0.1, repeats=True)
    assert again["ndcg"] > again["trending_ndcg"] > 0
    assert again["ranked_rows"] > model.evaluate(log(), holdout=0.1)["ranked_rows"]


@blocks(3)
def test_neither_the_order_of_the_lines_nor_a_cluster_changes_the_lists(client, tmp_path):
    shuffled = log().sample(frac=1, random_state=0)
    dc.fit(shuffled, split="time", holdout=0.1, client=client).save(tmp_path / "model")
    for repeats in False, True:
        found = dc.load(tmp_path / "model").recommend(repeats=repeats)
        assert found.equals(held_out().recommend(repeats=repeats))


def test_nothing_after_a_cut_reaches_the_signals_before_it(monkeypatch):
    tables, build = [], stages.columns_of

    def spy(data, *others):
        blocks = build(data, *others)
        tables.append(data.engine.collect(tuple, blocks))
        return blocks

    monkeypatch.setattr(stages, "columns_of", spy)
    changed, later = log().copy(), log()["timestamp"] > log()["timestamp"].quantile(0.9)
    changed.loc[later, "item"] = changed.loc[later, "item"].to_numpy()[::-1]
    changed.loc[later, "timestamp"] += 100 * DAY
    first, second = (dc.fit(each, max_rank=6).summary for each in (log(), changed))
    np.testing.assert_equal(tables[:2], tables[2:])
    assert first["validation_ndcg"] > 1.2 * second["validation_ndcg"]


@blocks(3)
def test_the_signals_of_time_are_the_formulas_with_loops():
    events = log()[:120].assign(timestamp=lambda frame: frame["timestamp"] // (5 * DAY))
    model = dc.fit(events, time_column="timestamp")
    lister, size = model._lister(None, None), model.shape[1]
    events = events.assign(item=model.column_ids.searchsorted(events["item"])).to_numpy()
    totals, times = np.bincount(np.unique(events[:, :2], axis=0)[:, 1]), events[:, 2]
    near, latest, counts = np.zeros((2, size, size)), np.zeros(size), np.zeros(size)
    for row, column, time in events:
        own = events[events[:, 0] == row]
        for _, other, then in own[own[:, 1] != column]:
            apart = abs((own[:, 2] < then).sum() - (own[:, 2] < time).sum())
            scale = (totals[column] * totals[other]) ** -0.5
            near[0, column, other] += max(apart, 1) ** -0.3 * len(own) ** -0.25 * scale
            between, age = ((time < own[:, 2]) & (own[:, 2] < then)).sum(), (times > then).mean()
            weight = 0.6**between * 0.25**age * scale * totals[other] ** 0.25
            near[1, column, other] += weight * (then > time)
        counts[column] += 0.5 ** ((times > time).mean() / 0.04)
        after = 0.5 ** (own[:, 2] > time).sum() * totals[column] ** -0.25
        latest[column] = max(latest[column], after * (row == 3))
    catalogue, latest = lister.order.catalogue, latest / np.linalg.norm(latest)
    with catalogue.room() as room:
        projection = catalogue.project(lister.query(np.array([3])).history, room)
        signals = catalogue.signals(
            projection, Pairs(np.array([0, size]), np.arange(size, dtype="i4")), room
        )
    found = dict(zip(ORDERED.signals, signals.T, strict=True))
    expected = {"near_latest": latest @ near[0], "next_latest": latest @ near[1]}
    expected["trend"] = np.log(counts + 0.3)
    expected["own_count"] = np.bincount(events[events[:, 0] == 3, 1], minlength=size)
    for name, own in expected.items():
        np.testing.assert_allclose(found[name], own, atol=1e-4, err_msg=name)


def test_a_view_does_not_bar_a_column_and_a_purchase_does():
    views = log().drop_duplicates(["user", "item"]).assign(kind="view")
    bought = views[::2].assign(kind="buy", timestamp=lambda frame: frame["timestamp"] + 2 * DAY)
    model = dc.fit(pd.concat([views, bought]), event_column="kind", events={"view": 1, "buy": 5})
    lines = model.recommend(top=80).rename(columns={"row": "user", "column": "item"})
    assert not len(lines.merge(bought)) and len(lines.merge(views)) == len(views) - len(bought)


def test_the_last_event_is_held_out_and_an_order_is_enough():
    ordered = log().assign(timestamp=log().groupby("user").cumcount())
    model = dc.fit(ordered, order_column="timestamp", split="last")
    scores = model.evaluate(ordered, split="last", order_column="timestamp")
    assert model.summary["validation_split"] == scores["split"] == "last"
    assert scores["ndcg"] > 2 * scores["popular_ndcg"] and "trending_ndcg" not in scores
    with pytest.raises(dc.InputError, match="--split time needs to know"):
        dc.fit(ordered, order_column="timestamp", split="time")


def test_ratings_keep_their_events_for_lists_and_a_random_hold_out_says_that_it_flatters(tmp_path):
    ratings = log().drop_duplicates(["user", "item"]).assign(rating=lambda frame: frame["item"] % 5)
    dc.fit(ratings, holdout=0.1, max_rank=2).save(tmp_path / "model")
    model = dc.load(tmp_path / "model")
    with pytest.warns(dc.DistcompleteWarning, match="flatters"):
        assert "trending_ndcg" in model.evaluate(ratings, holdout=0.1, by="relevance")
    with pytest.warns(dc.DistcompleteWarning, match="by time may include entries"):
        model.evaluate(ratings, split="time")
    lines = {
        "user": 999,
        "item": [31, 32, 10, 11, 12],
        "timestamp": 1_800_000_000 + np.arange(5),
        "rating": 3,
    }
    grown = model.fold_in(pd.DataFrame(lines))
    assert grown.score(999, 13) > grown.score(999, 33)


def test_a_warm_start_follows_the_trend():
    warm = dc.fit(log(48), warm_start=held_out())
    assert warm.summary["warm_started"]
    assert warm.summary["validation_cut"] > held_out().summary["validation_cut"]
    with pytest.warns(dc.DistcompleteWarning, match="unknown"):
        assert set(warm.recommend("new", top=2)["column"]) < {75, 76, 77, 78}
