"""The sections that judge lists."""

from __future__ import annotations

from collections.abc import Sequence

from distcomplete.report.charts import Series, bars, chart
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
    about = definitions(("Scored on", held))
    return section("Lists against the most popular", about, *figures)


def latest(facts: Facts) -> str:
    if not (found := facts.get("latest")):
        return ""
    held = "{ranked_rows:,} rows, by their events after {after}, from the earlier ones alone"
    rivals = [("this model", found["ndcg"], "main"), ("trending", found["baseline_ndcg"], "rival")]
    return section(
        "Lists against what is trending",
        definitions(("Scored on", held.format(**found))),
        bars("NDCG@20: 1 if every list began with what its row took next", rivals),
    )


def realised(runs: Sequence[Facts]) -> str:
    """Runs that published nothing only repeat the figures of one that did."""
    runs = [r for r in runs if r["status"] == "published" and r.get("realised_ndcg") is not None]
    if not runs:
        return ""
    rival = runs[-1]["realised_baseline"]
    curves = [
        Series(name, [(place, run[key]) for place, run in enumerate(runs)], style)
        for name, key, style in (
            ("the published lists", "realised_ndcg", "main"),
            (rival, "realised_baseline_ndcg", "rival"),
        )
    ]
    won = sum(run["realised_ndcg"] > run["realised_baseline_ndcg"] for run in runs)
    days = [(place, run["time"][5:10]) for place, run in enumerate(runs)]
    return section(
        "The published lists, on what came next",
        definitions(("Ahead", f"of the {rival} columns on {won} of {len(runs)} nights")),
        chart("NDCG on each night's arrivals", curves, "run", x_ticks=days, from_zero=True),
    )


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
