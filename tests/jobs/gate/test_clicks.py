"""A job on implicit feedback: users of three kinds, each with its own third of the items."""

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.core.errors import unwarned
from distcomplete.core.ids import as_ids
from distcomplete.ingest.batch import Batch
from distcomplete.jobs.gate import files
from distcomplete.jobs.gate.profile import Precedent, Traits, profile_of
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


@pytest.fixture(scope="module")
def known(clicks):
    """A model, the clicks that came after it, and what the gate says of a file."""
    late = np.random.default_rng(0).random(len(clicks)) < 0.15
    model = dc.fit(clicks[~late])

    def cause(*frames, skilled=True, lead=None):
        so_far = Precedent(model.summary, None, skilled, [Traits(500, 1, 0, 1, 1, lead)])
        pairs = pd.concat(frames)
        batch = Batch(as_ids(pairs.user), as_ids(pairs.item), np.ones(len(pairs)))
        with unwarned():
            return (files.objection(profile_of(batch, model), so_far) or [None])[0]

    return clicks[late], cause


@pytest.mark.parametrize("items", [[1005], [7777], [1001, 1002, 1003]], ids=str)
@pytest.mark.parametrize("users", [range(240), range(5000, 5600)], ids=["known", "new"])
def test_a_promotion_is_news_and_hides_no_harm(known, users, items):
    night, cause = known
    promotion = pd.DataFrame([(u, i) for u in users for i in items], columns=["user", "item"])
    for others in (night[:0], night[::10], night):
        assert cause(promotion, promotion[::2], others) is None
    shuffled = night.assign(item=np.random.default_rng(0).permutation(night.item))
    assert cause(promotion, shuffled) == "noise"
    assert cause(promotion, night.assign(user=night.user + 9000)[::3]) == "ids"
    whole = pd.concat([promotion, night])
    assert cause(whole.assign(user=whole.item, item=whole.user)) == "swapped"


def test_one_id_in_place_of_every_item_is_no_promotion(known, clicks):
    assert known[1](clicks.assign(item=1005)) == "noise"


def test_the_last_files_say_whether_taste_can_be_expected(known):
    night, cause = known
    shuffled = night.assign(item=np.random.default_rng(0).permutation(night.item))
    assert cause(shuffled, skilled=False) is cause(shuffled, lead=0.01) is None
    assert cause(shuffled, skilled=False, lead=0.2) == "noise"
