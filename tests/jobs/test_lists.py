"""Lists for people, the report on them, and tables of features at the gate."""

from html import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from distcomplete.jobs.folder import JobFolder
from distcomplete.jobs.gate import features
from tests.jobs.helpers import PARTS

ITEMS = pd.DataFrame(
    {
        "item": [f"{n:03}" for n in range(40)],
        "title": [f"<Film {n}>" for n in range(40)],
        "genre": [f"{'ab'[n % 2]}|{'cde'[n % 3]}" for n in range(40)],
    }
)


def test_the_report_tells_of_the_lists_that_were_written(running):
    ITEMS.to_csv(running.folder / "items.csv", index=False)
    asked = {"out": "top.csv", "top": 2, "describe": "items.csv", "at_most": {"genre": 1}}
    running.set(recommend=asked)
    assert running.run().status == "unchanged"
    before = pd.read_csv(running.folder / "top.csv")
    assert (
        not before.assign(g=before.genre.str.split("|"))
        .explode("g")[["row", "g"]]
        .duplicated()
        .any()
    )
    running.publish(3)
    lines, found = (
        pd.read_csv(running.folder / "top.csv"),
        running.read("versions/000002/facts.json"),
    )
    found, counts = found["lists"], lines.title.value_counts()
    assert found["new"] == pytest.approx(
        1 - len(lines.merge(before, on=["row", "title"])) / len(lines)
    )
    assert found["most_listed"][0]["share"] == pytest.approx(counts.iloc[0] / 150)
    entries = np.concatenate(PARTS[:4])
    for sample in found["samples"]:
        had = {f"<Film {n:.0f}>" for n in entries[entries[:, 0] == int(sample["row"][1:]), 1]}
        assert sample["list"] == list(lines.title[lines.row == sample["row"]])
        assert len(sample["had"]) == 10 and set(sample["had"]) <= had
        assert escape(sample["list"][0]) in running.report
    assert len(found["samples"]) == 5 and "new since the last version" in running.report


def test_useless_lists_are_named_with_the_setting_that_mends_them(site):
    """Each user takes the hits of their kind, and a rare film has the best ratings."""
    random = np.random.default_rng(0)
    users = np.arange(400).repeat(8)
    items = 2 * np.minimum(random.geometric(0.12, len(users)), 60) + users % 2
    ratings = (3 + items / 40 + random.normal(0, 0.3, len(users))).round(1)
    pd.DataFrame({"user": users, "item": items, "rating": ratings}).to_csv(
        site.night(0), index=False
    )
    site.set(recommend={"out": "top.csv", "top": 5})
    warnings = " ".join(site.publish()["warnings"])
    assert "lists start with" in warnings and 'popular columns; set by = "relevance"' in warnings
    assert warnings.count('by = "relevance"') == 2, "once for their likeness, once for their score"
    assert site.run().status == "unchanged" and site.report.count(escape('by = "relevance"')) == 1
    assert '<header class="bad">' in site.report
    site.set(recommend={"by": "relevance"})
    assert site.run().errors.count("warning") == 0 and "Warning" not in site.report


def test_a_features_file_with_a_field_sorted_by_itself_is_rejected(site):
    ages = np.random.default_rng(0).integers(18, 80, 150)
    users = pd.DataFrame({"user": [f"u{n}" for n in range(150)], "age": ages})
    site.set(input={"row_features": "users.csv"})
    users.to_csv(file := site.folder / "users.csv", index=False)
    site.publish(0, 1, 2)
    users.assign(age=np.sort(ages)).to_csv(file, index=False)
    site.add(3)
    outcome = site.run()
    assert outcome.code == 3 and "users.csv: the values of 'age'" in outcome.result["reasons"][0]
    users.assign(age=ages + 1).sort_values("age").to_csv(file, index=False)
    assert site.publish()["left_out"] == []


RANDOM = np.random.default_rng(0)
GENRES, PLACES = RANDOM.choice(list("abcdef"), 500), RANDOM.permutation(500).astype(float)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"genre": RANDOM.permutation(GENRES)}, "'genre'"),
        ({"id": RANDOM.permutation(500)}, "'genre', 'place'"),
        ({"offer": np.sort(PLACES)[::-1]}, "'offer'"),
        ({"offer": RANDOM.permutation(PLACES)}, None),
        ({"genre": np.char.upper(GENRES)}, None),
        ({"genre": np.where(np.arange(500) < 150, "a", GENRES)}, None),
        ({"place": np.argsort(np.argsort(PLACES + RANDOM.normal(0, 30, 500))) * 1.0}, None),
    ],
)
def test_which_changes_of_features_are_sound(tmp_path, change, named):
    folder, key = JobFolder(str(tmp_path)), "column_features"
    fields = {"id": np.arange(500), "genre": GENRES, "place": PLACES, "offer": PLACES}
    features.keep(pa.table(fields), folder.version("1"), key)
    mattered = [{"name": name, "share": 0.5} for name in ("genre", "place")]
    folder.write("versions/1/facts.json", "facts", {"fit": {key: {"columns": mattered}}})
    folder.pointer["version"] = "1"
    why = features.mixed_up(pa.table(fields | change), folder, key)
    assert f"values of {named} are" in why if named else why is None
