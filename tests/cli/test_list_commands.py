from pathlib import Path

import pandas as pd

from tests.clicks import pairs, split


def test_from_a_file_of_clicks_to_lists(command):
    for name, mask in zip(("train", "test"), split(), strict=True):
        pairs(mask).to_csv(f"{name}.csv", index=False)
    status, facts, _ = command("fit train.csv model --report report.html --json")
    assert (status, facts["feedback"]) == (0, "implicit")
    page = Path("report.html").read_text()
    assert "Sample lists" in page and "NDCG@20" in page and "RMSE" not in page
    scores = command("evaluate model test.csv --json")[1]
    assert scores["ndcg"] > scores["popular_ndcg"]

    Path("stock.txt").write_text("\n".join(map(str, range(50))))
    line = "recommend model --top 2 --allow stock.txt --deny test.csv --explain 1 --out a.csv"
    assert command(line)[::2] == (0, "")
    lines = pd.read_csv("a.csv")
    assert len(lines) == 480 and lines["column"].max() < 50 and "because_1" in lines
    assert not split()[1][lines["row"], lines["column"]].any()
    command("recommend model --click 2 --click 8 --top 3 --out a.csv")
    assert pd.read_csv("a.csv")["row"].tolist() == ["visitor"] * 3
    command("similar model --side rows --top 2 --out a.parquet")
    assert len(pd.read_parquet("a.parquet")) == 480
    command("predict model test.csv --out a.csv")
    assert pd.read_csv("a.csv")["score"].nunique() > 100
    assert "their top 100 100%" in command("export model --side columns --out a.csv")[1]

    for line in "predict model test.csv --out b.csv", "evaluate model test.csv":
        status, _, errors = command(f"{line} --interval 0.9")
        assert status == 2 and "has no intervals" in errors


def test_ratings_get_a_hint_until_an_order_is_chosen(command):
    command("fit ratings.csv model")
    assert "--by relevance" in command("recommend model --out a.csv")[2]
    assert command("recommend model --by relevance --out a.csv")[::2] == (0, "")
    assert "score" in pd.read_csv("a.csv")
    assert command("evaluate model ratings.csv --by relevance --json")[1]["top"] == 20
