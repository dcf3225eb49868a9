"""The sections that judge a model of implicit feedback, by its lists."""

from __future__ import annotations

from distcomplete.report.charts import bars
from distcomplete.report.sections import Facts, definitions, section, table


def quality(facts: Facts) -> str:
    scores = facts.get("scores")
    if not scores:
        return ""
    top, popular = scores["top"], facts["baselines"]
    titles = {
        "ndcg": f"NDCG@{top}: 1 if every list began with its held-out entries",
        "recall": f"Recall@{top}: the share of a row's held-out entries in its list",
        "catalogue_coverage": "The share of the columns that are in some list",
    }
    figures = [
        bars(title, [("this model", scores[key], "main"), ("most popular", popular[key], "rival")])
        for key, title in titles.items()
    ]
    held = f"{scores['ranked_rows']:,} rows, by entries that the fit never saw"
    blend = sorted(facts["fit"]["blend"].items(), key=lambda each: -abs(each[1]))[:4]
    weights = ", ".join(f"{name.replace('_', ' ')} {weight:.2f}" for name, weight in blend)
    about = definitions(("Scored on", held), ("Heaviest signals", weights or "the default blend"))
    return section("Lists against the most popular", about, *figures)


def samples(facts: Facts) -> str:
    rows = [
        (
            str(each["row"]),
            f"{each['entries']:,}",
            ", ".join(map(str, each["columns"])),
            "–" if each["because"] is None else str(each["because"]),
        )
        for each in facts.get("samples", ())
    ]
    headings = "Row", "Its entries", "Its list", "The first is there because of"
    return section("Sample lists", table(headings, rows, "wrapped")) if rows else ""
