"""A job on implicit feedback: users of three kinds, each with its own third of the items."""

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.core.ids import as_ids
from distcomplete.ingest.batch import Batch
from distcomplete.jobs.gate import files
from distcomplete.jobs.gate.profile import Precedent, profile_of
from tests.jobs.helpers import Site


@pytest.fixture(scope="module")
def clicks():
    users, items = np.indices((240, 90)).reshape(2, -1)
    chance = np.where(users % 3 == items % 3, 0.5, 0.02)
    pairs = pd.DataFrame({"user": users, "item": items + 1000})
    return pairs[np.random.default_rng(0).random(len(users)) < chance]


def test_bad_files_of_clicks_stay_out_and_lists_follow_their_keys(tmp_path, clicks):
    site = Site(tmp_path)
    (tmp_path / "deny.csv").write_text("item\n1000\n")
    site.set(recommend={"out": "top.csv", "top": 3, "by": "relevance", "deny": "deny.csv"})
    clicks[clicks.user < 180].to_csv(site.night(0), index=False)
    metrics = site.publish()["metrics"]
    assert metrics["ndcg"] > 1.5 * metrics["baseline_ndcg"] and "rmse" not in metrics

    night = clicks[clicks.user >= 180]
    harmed = {
        "noise": night.assign(item=np.random.default_rng(0).permutation(night.item)),
        "swapped": night.assign(user=night.item, item=night.user),
        "ids": night.assign(item=night.item + 1000),
    }
    for cause, pairs in harmed.items():
        pairs.to_csv(site.night(cause), index=False)
    assert [file["cause"] for file in site.run().result["left_out"]] == sorted(harmed)
    night.to_csv(site.night(1), index=False)
    assert site.publish()["metrics"]["entries"] == len(clicks) and "NDCG" in site.report

    listed = pd.read_csv(tmp_path / "top.csv")
    assert 1000 not in set(listed.column) and "score" in listed
    (tmp_path / "deny.csv").write_text(f"item\n{listed.column[0]}\n")
    assert site.run().status == "unchanged"
    assert listed.column[0] not in set(pd.read_csv(tmp_path / "top.csv").column)


@pytest.mark.parametrize("wide", [False, True])
def test_new_pairs_of_known_users_are_no_noise_where_most_decoys_were_seen(wide):
    random, (users, items) = (
        np.random.default_rng(0),
        np.indices((100, 150) if wide else (150, 100)),
    )
    taken = random.random(users.shape) < np.where(users % 2 == items % 2, 0.8, 0.1)
    late = taken & (random.random(users.shape) < 0.1)
    model = dc.fit(pd.DataFrame({"user": users[taken & ~late], "item": items[taken & ~late]}))
    fitted = model._parts.training
    places = (at.reshape(users.shape) for at in fitted.locate(users.ravel(), items.ravel()))
    assert (fitted.seen.holds(*places) == taken & ~late).all()

    def objection(columns):
        entries = Batch(as_ids(users[late]), as_ids(columns), np.ones(len(columns)))
        return files.objection(profile_of(entries, model), Precedent(model.summary, None, True, []))

    assert objection(items[late]) is None
    assert objection(random.permutation(items[late]))[0] == "noise"
