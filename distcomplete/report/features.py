"""The section that says which features mattered."""

from __future__ import annotations

from distcomplete.report.charts import bars
from distcomplete.report.sections import Facts, definitions, section, table

COLUMNS_SHOWN = 10
_KINDS = {"year": "the year in brackets"}


def features(facts: Facts) -> str:
    fit = facts["fit"]
    parts = [
        _of_side(fit[key], side) for side in ("row", "column") if (key := f"{side}_features") in fit
    ]
    if fit.get("pattern_features"):
        found = "The model uses who rated what, since that lowered the validation error."
        parts.insert(0, definitions(("The pattern", found)))
    return section("Features", *parts) if parts else ""


def _of_side(found: Facts, side: str) -> str:
    counts = (
        f"{found['ids']:,} described, of which {found['without_entries']:,} have no entries; "
        f"{found['without_features']:,} {side}s of the data are not described"
    )
    about = definitions((f"{side.title()}s", counts))
    if not found["strongest"]:
        return f"{about}<p>No {side} feature says anything about the entries.</p>"
    shares = [
        (
            f"{each['name']} ({_KINDS.get(each['kind'], each['kind'])})",
            round(100 * each["share"], 1),
            "main",
        )
        for each in found["columns"][:COLUMNS_SHOWN]
    ]
    figure = bars(f"Percent of what features say about a {side} without entries", shares)
    valued = found["strongest"][0]["effect"] is not None
    headings = ("Strongest features", "Share", "Moves the average prediction by")[: 2 + valued]
    rows = [
        (each["name"], f"{each['share']:.1%}", *([f"{each['effect']:+.2g}"] if valued else []))
        for each in found["strongest"]
    ]
    return about + figure + table(headings, rows)
