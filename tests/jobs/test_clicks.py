"""A job on implicit feedback: users of three kinds, each with its own third of the items."""

import numpy as np
import pandas as pd
import pytest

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
