"""Lists from a catalogue that is larger than a row's candidates: in tasks, and one at a time."""

import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.lists import pages
from distcomplete.runtime.engine import Engine
from distcomplete.solvers.ranking import fit
from tests.clicks import pairs, split
from tests.model.helpers import blocks

WIDTH = 40_000


@cache
def clicks():
    """Pairs of rows take from twenty columns of their own. Other rows take every column once."""
    random, rows = np.random.default_rng(0), np.arange(4000).repeat(12)
    columns = np.r_[rows % 2000 * 20 + random.integers(20, size=len(rows)), np.arange(WIDTH)]
    rows = np.r_[rows, 4000 + np.arange(WIDTH) // 4]
    return pd.DataFrame({"user": rows, "item": [f"i{each}" for each in columns]})


@cache
def wide():
    return dc.fit(clicks(), max_rank=6)


def test_neighbours_are_found_and_rules_leave_no_list_short():
    model, names = wide(), [f"i{each}" for each in range(WIDTH)]
    lines = model.recommend(range(50), top=2)
    assert (lines["column"].str[1:].astype(int) // 20 == lines["row"]).mean() > 0.9
    np.testing.assert_array_equal(lines["score"], model.score(lines["row"], lines["column"]))
    had = set(clicks().query("user == 7")["item"])
    for rules, offered in (
        ({"deny": names[:-300]}, names[-300:]),
        ({"allow": names[::20]}, names[::20]),
        ({"deny": {7: names[:9000]}, "allow": names[8000:9300]}, names[9000:9300]),
    ):
        listed = set(model.recommend([7, 8], top=300, **rules).query("row == 7")["column"])
        assert len(listed) == 300 and listed <= set(offered) - had


def requests(model):
    return [
        model.recommend(7, deny=["i141", "i3"]),
        model.recommend(clicks=["i20", "i22"]),
        model.similar("i20", deny=["i21"]),
    ]


def test_a_request_runs_no_graph_and_allocates_nothing_as_long_as_the_catalogue(monkeypatch):
    expected = requests(wide())
    monkeypatch.setattr(Engine, "submit", None)
    tracemalloc.start()
    found = requests(wide())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(map(pd.DataFrame.equals, found, expected)) and peak < 2 * WIDTH


def test_a_request_gives_the_frame_that_many_do():
    many = wide().recommend(range(300))
    pd.testing.assert_frame_equal(wide().recommend(0), many[:10])
    one = wide().recommend(0)
    one.loc[0, "row"], one.columns.name = 5, "changed"
    pd.testing.assert_frame_equal(wide().recommend("0"), many[:10])


@pytest.mark.filterwarnings("ignore:.*fork")
def test_requests_are_safe_from_threads_and_after_a_fork(tmp_path):
    wide().save(tmp_path / "model")
    model, expected = dc.load(tmp_path / "model"), wide().recommend(range(200))
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(model.recommend, range(200)))
    assert pd.concat(found, ignore_index=True).equals(expected)
    if not (child := os.fork()):
        os._exit(not model.recommend(range(300))[:2000].equals(expected))
    assert os.waitpid(child, 0)[1] == 0


@blocks(3)
def test_on_a_cluster_the_driver_reads_neither_tables_nor_histories(client, tmp_path, monkeypatch):
    source = pairs(split()[0])
    dc.read(source).save(tmp_path / "store")
    monkeypatch.setattr(pages, "PAGE_COLUMNS", 40)
    expected = dc.fit(tmp_path / "store").recommend(np.arange(240).repeat(2))
    model = dc.fit(tmp_path / "store", client=client)
    model.save(tmp_path / "model", client=client)
    loaded = dc.load(tmp_path / "model")
    for each in model, loaded:
        assert each.recommend(np.arange(240).repeat(2), client=client).equals(expected)
        scorer = each._parts.scorer
        assert scorer.learnt._whole is None and not scorer.learnt.in_memory
        assert not scorer.training.histories.page.cache_info().currsize
    grown = loaded.fold_in(source.query("user == 3").assign(user=999))
    assert grown.recommend(999)["column"].equals(loaded.recommend(3)["column"])


@pytest.mark.parametrize("at_once", [False, True])
def test_a_model_of_ratings_keeps_its_scorer(at_once, tmp_path, monkeypatch):
    rows, columns = np.nonzero(split()[0])
    model = dc.fit((rows, columns, columns % 5), lists=at_once, max_rank=2)
    assert ("validation_ndcg" in model.summary) == at_once
    expected = model.recommend(by="relevance")
    model.save(tmp_path / "model")
    monkeypatch.setattr(fit, "scorer_of_ratings", None)
    loaded = dc.load(tmp_path / "model")
    assert loaded.recommend(by="relevance").equals(expected) and loaded.rank == model.rank
    grown = loaded.fold_in(([999] * 3, [2, 8, 14], [2, 3, 4])).truncate(1)
    assert not grown.recommend(999, top=147, by="relevance")["column"].isin([2, 8, 14]).any()
