from collections import Counter

import numpy as np
import pandas as pd
import pytest

import distcomplete as dc
from distcomplete.cli import main
from tests.clicks import as_lists, fitted
from tests.model.helpers import case

GENRES = ["Drama", "Crime|Drama", "Comedy", None, "Crime|Comedy|Crime", "Drama"]
FILMS = pd.DataFrame(
    {
        "item": np.arange(150),
        "title": [f"Film {k}, part 1" for k in range(150)],
        "genre": GENRES * 25,
        "score": 1990 + np.arange(150) % 7,
    }
)


def greedy(ranked, top, **caps):
    used, kept = Counter(), []
    for item in ranked:
        cells = {name: FILMS[name][item] for name in caps if pd.notna(FILMS[name][item])}
        labels = {(name, each) for name, cell in cells.items() for each in str(cell).split("|")}
        if len(kept) < top and all(used[label] < caps[label[0]] for label in labels):
            used.update(labels)
            kept.append(item)
    return kept


@pytest.mark.parametrize("caps", [{"genre": 2}, {"genre": 1, "score": 1}, {"score": 1}])
@pytest.mark.parametrize("kind", ["clicks", "ratings"])
def test_capped_lists_are_the_greedy_choice_from_the_whole_order(kind, caps):
    model = fitted() if kind == "clicks" else case("broad").model
    rules = {"deny": {3: range(0, 90, 2)}}
    whole = as_lists(model.recommend(top=150, **rules))
    found = as_lists(model.recommend(top=9, describe=FILMS, at_most=caps, **rules))
    assert found == {row: greedy(ranked, 9, **caps) for row, ranked in whole.items()}


def test_descriptions_join_the_lines_also_from_a_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    log = FILMS.iloc[[*range(150)] * 9].reset_index(drop=True)
    log.loc[7, "title"] = "a slip"
    log.insert(0, "invoice", 1000 + log.index // 4)
    log.assign(quantity=random.integers(1, 9, len(log))).to_csv("orders.csv", index=False)
    FILMS.to_csv("films.csv", index=False)
    fitted().save("model")
    for source in "films.csv", "orders.csv":
        assert (
            main(f"recommend model --describe {source} --at-most genre=3 --out a.csv".split()) == 0
        )
        lines = pd.read_csv("a.csv")
        described = lines[["title", "genre", "column_score"]].set_axis(FILMS.columns[1:], axis=1)
        assert described.equals(FILMS.iloc[lines["column"], 1:].reset_index(drop=True))
        assert "quantity" not in lines
    with pytest.warns(dc.DistcompleteWarning, match="100 of the model's 150 columns"):
        lines = fitted().similar(3, top=149, describe=FILMS[:100])
    assert lines["title"].isna().equals(lines["similar"] >= 100)


@pytest.mark.parametrize(("name", "users"), [("user", 150), ("user", 100), ("who", 400)])
def test_a_log_whose_users_are_numbered_like_its_items_describes_the_items(name, users):
    log = FILMS.iloc[[*range(150)] * 9, :2].reset_index(drop=True)
    log.insert(0, name, np.random.default_rng(0).permutation(len(log)) % users)
    log["country"] = [f"land {user % 7}" for user in log[name]]
    lines = fitted().recommend([0, 1], describe=log)
    assert list(lines["title"]) == list(FILMS.title[lines["column"]]) and "country" not in lines


def test_a_cap_that_cannot_be_kept_is_refused():
    for asked, message in [
        ({"at_most": {"genre": 2}}, "caps a column of describe"),
        ({"at_most": {"brand": 2}, "describe": FILMS}, "no column 'brand', only .*'genre'"),
        ({"at_most": {"genre": 0}, "describe": FILMS}, "at least 1"),
        (
            {"describe": FILMS.assign(item=FILMS.item + 500)},
            "like 500, and the model's look like 0",
        ),
    ]:
        with pytest.raises(dc.InputError, match=message):
            fitted().recommend(1, **asked)


def test_lists_that_are_all_alike_say_what_mends_them(recwarn):
    random = np.random.default_rng(0)
    rows, columns = np.nonzero(np.arange(200)[:, None] % 5 == np.arange(60) % 5)
    kept = random.random(len(rows)) < 0.6
    values = random.normal(3, 0.3, kept.sum())
    entries = np.r_[rows[kept], :6], np.r_[columns[kept], [60] * 6], np.r_[values, [4.0] * 6]
    model = dc.fit(entries)
    with pytest.warns(
        dc.DistcompleteWarning, match="194 of 200 lists start with 60.*--by relevance"
    ):
        model.recommend()
    recwarn.clear()
    assert model.recommend(by="relevance", top=1)["column"].nunique() > 5 and not recwarn


def test_a_column_that_is_second_in_every_list_is_named_too():
    """Each of two kinds of user has its own best column, and both like a third."""
    random = np.random.default_rng(0)
    rows, columns = np.arange(400).repeat(100), random.integers(3, 3200, 40_000)
    values = random.normal(3, 0.1, len(rows)) + 0.5 * (-1) ** (rows + columns)
    raters = np.arange(60)
    entries = (
        np.r_[rows, raters, raters, raters],
        np.r_[columns, np.arange(3).repeat(60)],
        np.r_[values, 4 + (-1) ** raters, 4 - (-1) ** raters, np.full(60, 4.2)],
    )
    model = dc.fit(entries, duplicates="mean")
    with pytest.warns(dc.DistcompleteWarning, match="340 of 400 lists have near their top"):
        lists = model.recommend()
    assert lists.query("rank == 1")["column"].value_counts().max() < 300


def test_lists_go_to_a_table(tmp_path):
    import sqlite3

    url = f"sqlite:///{tmp_path}/shop.db"
    assert fitted().recommend([1, 2], top=3, describe=FILMS, out=url, table="top") == 6
    found = sqlite3.connect(tmp_path / "shop.db").execute('select "column", title from top')
    assert found.fetchall() == [
        (k, FILMS.title[k]) for k in fitted().recommend([1, 2], top=3)["column"]
    ]
    left = fitted().recommend(1, top=3, deny=f'{url}#select "column" from top where "row" = 1')
    assert left["column"].tolist() == fitted().recommend(1, top=6)["column"][3:].tolist()
