"""Jobs on events with times: users of three tastes, and items that come into fashion by turns."""

import shutil

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.jobs.gate.model import Latest, objections
from distcomplete.model.model import parts_of
from tests.jobs.helpers import causes, command
from tests.manual import ROOT

START, DAY = 1_700_000_000, 86_400


def day(number, size=500):
    random = np.random.default_rng(number)
    users, fashion = random.integers(300, size=size), number + random.geometric(0.25, size)
    times = START + number * DAY + random.integers(DAY, size=size)
    return pd.DataFrame({"user": users, "item": 1000 + 3 * fashion + users % 3, "time": times})


def arrive(site, name, *frames):
    pd.concat(frames).to_csv(site.night(name), index=False)


def test_nights_are_judged_in_time_and_follow_a_promotion(site):
    site.set(recommend={"out": "top.csv", "top": 5})
    arrive(site, 0, past := pd.concat(map(day, range(8))))
    first = site.publish()["metrics"]
    assert first["after"].startswith("2023-11-2") and first["ndcg"] > first["baseline_ndcg"]
    assert first["after"] in site.report and "realised_ndcg" not in first
    model = dc.load(site.output)
    assert first["catalogue_coverage"] == model.recommend(top=20).column.nunique() / model.shape[1]
    cut = model.summary["validation_cut"]
    before, after = past[past.time <= cut], past[past.time > cut]
    scores = dc.fit(before).evaluate(after[after.user.isin(before.user)])
    assert first["recall"] == pytest.approx(scores["recall"], abs=0.05)

    lists = pd.read_csv(site.folder / "top.csv").rename(columns={"row": "user", "column": "item"})
    arrive(site, 0, past, tonight := day(8))  # The same file has grown.
    manifest = site.publish()
    new = tonight.merge(past, "left", ["user", "item"]).query("time_y.isna()")
    new = new[new.user.isin(past.user)].drop_duplicates(["user", "item"])
    gains = (1 / np.log2(1 + new.merge(lists).set_index("user")["rank"])).groupby("user").sum()
    ideal = new.groupby("user").size().map(lambda n: sum(1 / np.log2(2 + np.arange(min(n, 5)))))
    expected = (gains / ideal).fillna(0).mean()
    assert manifest["metrics"]["realised_ndcg"] == pytest.approx(expected)
    assert manifest["warm_start"] == "000001" and "on what came next" in site.report

    shuffled = day(9).assign(user=np.random.default_rng(0).permutation(day(9).user))
    arrive(site, "shuffled", shuffled)
    assert causes(site.run().result) == {"night-shuffled.csv": "noise"}
    for night, users in [(9, range(200)), (10, range(1000, 1400))]:
        promotion = day(night, len(users)).assign(user=users, item=1003)
        arrive(site, night, day(night, 100), promotion)
        assert len(site.publish()["left_out"]) == 1
    with pytest.warns(dc.DistcompleteWarning, match="unknown"):
        assert dc.load(site.output).recommend(["stranger"], top=1)["column"][0] == 1003


def test_the_keys_of_events_reach_the_model_and_the_lists(site):
    events = pd.concat(map(day, range(8))).rename(columns={"time": "when"})
    arrive(site, 0, events.assign(what=np.where(np.arange(len(events)) % 4, "view", "buy")))
    kinds = {"event_column": "what", "events": ["view=1", "buy=5"]}
    site.set(input={"time_column": "when", "window": "4d", **kinds})
    site.set(recommend={"out": "top.csv", "repeats": True})
    recent = events[events.when > events.when.max() - 4 * DAY]
    assert site.publish()["metrics"]["entries"] == len(recent.groupby(["user", "item"]))
    listed = pd.read_csv(site.folder / "top.csv")
    model = dc.load(site.output)
    assert list(listed["column"]) == list(model.recommend(repeats=True)["column"])
    assert list(listed["column"]) != list(model.recommend()["column"])


@pytest.mark.parametrize("split", ["random", "time"])
def test_ratings_are_published_with_their_scorer(site, split):
    events = pd.concat(map(day, range(8)))
    arrive(site, 0, events.assign(rating=1 + events.item % 4 + events.user % 2))
    site.set(fit={"split": split}, recommend={"out": "top.csv", "by": "relevance"})
    assert "rmse" in site.publish()["metrics"] and "against what is trending" in site.report
    assert ("never saw, from after 2023" in site.report) == (split == "time")
    assert parts_of(dc.load(site.output)).scorer
    assert not parts_of(dc.load(site.output / "versions/000001/gate-model")).scorer


def test_times_that_cannot_be_cut_leave_the_random_hold_out(site):
    events = pd.concat(map(day, range(4))).assign(time=START)
    events.iloc[0, 2] -= DAY
    arrive(site, 0, events)
    assert {"after", "ndcg"} & site.publish()["metrics"].keys() == {"ndcg"}


def test_a_hard_week_is_no_fall_but_lost_taste_is():
    last = Latest("May", 5000, ndcg=0.3, baseline_ndcg=0.15, lead=3)
    for ndcg, trending in [(0.16, 0.08), (0.4, 0.6), (0.28, 0.2)]:
        assert not objections(last._replace(ndcg=ndcg, baseline_ndcg=trending), last, 0.1)
    assert "after May fell" in objections(last._replace(ndcg=0.16), last, 0.1)[0]


def test_a_job_of_an_earlier_release_takes_up_time_at_its_next_fit(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-2/kinds/job-clicks", tmp_path / "job")
    lines = pd.read_csv(folder / "data/1.csv")
    assert command("run", folder / "job.toml", "--json").status == "unchanged"
    lines[:5].assign(user="new", time=lines.time.max()).to_csv(folder / "data/2.csv", index=False)
    cut = command("run", folder / "job.toml", "--json").result["metrics"]["after"]
    assert lines.time.quantile(0.7) < pd.Timestamp(cut).timestamp() < lines.time.max()
