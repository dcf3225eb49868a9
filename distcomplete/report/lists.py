"""The sections that judge lists."""

from __future__ import annotations

from collections.abc import Sequence

from distcomplete.report.charts import Series, bars, chart
from distcomplete.report.sections import Facts, definitions, section, table, text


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


def by_prediction(facts: Facts) -> str:
    if not (found := facts.get("list_scores")):
        return ""
    held = "{ranked_rows:,} rows, by high ratings that the fit never saw".format(**found)
    rivals = [
        ("this model", found["ndcg"], "main"),
        ("most popular", found["baseline_ndcg"], "rival"),
    ]
    figure = bars(f"NDCG@{found['top']}: 1 if every list began with those", rivals)
    return section("Lists against the most popular", definitions(("Scored on", held)), figure)


def overview(facts: Facts) -> str:
    if not ((found := facts.get("lists")) and found["most_listed"]):
        return ""
    count, most = len(found["watched"]), found["most_listed"]
    order = "what a row is likely to take" if found["by"] == "relevance" else "predicted value"
    variety = f"the lists of {count:,} rows, drawn at random, hold {found['distinct']:,} columns"
    items = [("Ordered by", order), ("Variety", variety)]
    if found["new"] is not None:
        items.append(
            ("Change", f"{found['new']:.0%} of their lines are new since the last version")
        )
    rows = [(each["name"], f"{each['share']:.0%}", f"{each['entries']:,}") for each in most]
    headings = "Most listed", "In this share of the lists", "Its entries in the data"
    return section("The lists", definitions(*items), table(headings, rows, "wrapped"))


def samples(facts: Facts) -> str:
    found = (facts.get("lists") or {}).get("samples", ())
    had = "Has had, the latest first" if facts.get("period") else "Has had"
    parts = [
        f"<p>Row <b>{text(each['row'])}</b>, entries: {each['entries']:,}</p>"
        + table((had,), zip(each["had"]), "narrow wrapped")
        + table(("Is offered",), zip(each["list"]), "narrow wrapped")
        for each in found
    ]
    return section("Sample lists", *parts) if parts else ""
